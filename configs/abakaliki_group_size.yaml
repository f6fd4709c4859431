# The group-size study of Huang (2016, figures 4.1, 4.3 and 4.5), at a million simulations each: a larger
# group gives a less noisy likelihood, and leaves fewer draws. The members of an augmented_gimh group share their
# infectious periods, so its large groups mix slowly and warn of it.
model: sir_final_size
data: ../data/abakaliki.csv
prior:
  theta: {dist: exponential, rate: 1}
budget: {simulations: 1e6}
sweep:
  algorithm:
    - {name: dc_abc}
    - {name: gimh, proposal_sd: 1}
    - {name: augmented_gimh, proposal_sd: 0.75}
  algorithm.group_size: [1, 20, 40, 60, 80, 100]
seeds: [1, 2]
