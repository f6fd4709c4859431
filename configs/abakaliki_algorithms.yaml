# Table 4.1 of Huang (2016): four algorithms, with its settings and a million simulations each.
# All should give mean 1.1594 and sd 0.2971. `abcsmc compare results/abakaliki_algorithms` sets them side by side.
model: sir_final_size
data: ../data/abakaliki.csv
prior:
  theta: {dist: exponential, rate: 1}
budget: {simulations: 1e6}
sweep:
  algorithm:
    - {name: rejection, tolerance: 0}
    - {name: dc_abc, group_size: 20}
    - {name: gimh, group_size: 20, proposal_sd: 1}
    - {name: augmented_gimh, group_size: 1, proposal_sd: 0.75}
seeds: [1, 2, 3, 4]
