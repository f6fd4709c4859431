# The fishery's growth rate and hidden log biomass by 50 interacting chains (Campillo, Cantet, Rakotozafy and
# Rossi 2008). The data are synthetic, with theta = 1.5. Use `name: hybrid_mh` for independent chains.
model: fishery
data: ../data/fishery_synthetic.csv
prior:
  theta: {dist: normal, mean: 4, sd: 2}
algorithm: {name: interacting_mh, chains: 50}
