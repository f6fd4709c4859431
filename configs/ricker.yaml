# 500 synthetic counts of a chaotic population (true log_r 3.8, sigma 0.3, phi 10), fitted through their zeros,
# maximum and mean by steered simulation. The prior and the burn-in are those of Algorithm 23 in Huang (2016).
model: {name: ricker, burn_in: 500}
data: ../data/ricker_synthetic_500.csv
prior:
  log_r: {dist: uniform, low: 2, high: 6}
  sigma: {dist: log_uniform, low: 0.1, high: 1}
  phi: {dist: gamma, shape: 7.5, rate: 1}
derived:
  log_sigma: log(sigma)
algorithm: {name: dc_abc, proposal: adaptive, group_size: 8, simulations: 14000}
seeds: [1, 2, 3, 4]
