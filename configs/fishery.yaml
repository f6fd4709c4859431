# A fish stock's growth rate and hidden log biomass, from twenty years of synthetic data with theta = 1.5.
model: fishery
data: ../data/fishery_synthetic.csv
prior:
  theta: {dist: normal, mean: 4, sd: 2}
algorithm: {name: pmmh}
