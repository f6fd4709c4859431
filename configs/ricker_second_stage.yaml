# The second stage of Huang (2016): sigma alone, with log_r and phi fixed at the means that ricker.yaml gives.
# It ignores their uncertainty, so its interval is too narrow. The data are synthetic, with true sigma 0.3.
model: {name: ricker, burn_in: 500}
data: ../data/ricker_synthetic_500.csv
prior:
  log_r: 3.835
  sigma: {dist: log_uniform, low: 0.1, high: 1}
  phi: 10.04
derived:
  log_sigma: log(sigma)
algorithm: {name: dc_abc, group_size: 8, simulations: 10000}
seeds: [1, 2, 3, 4]
