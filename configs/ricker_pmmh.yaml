# 50 synthetic counts (true log_r 3.8, sigma 0.3, phi 10), fitted whole by a particle filter.
# The result holds the hidden log population too.
model: ricker
data: ../data/ricker_synthetic_50.csv
prior:
  log_r: {dist: uniform, low: 2, high: 6}
  sigma: {dist: log_uniform, low: 0.1, high: 1}
  phi: {dist: gamma, shape: 7.5, rate: 1}
# The filter is noisiest at small sigma, so it is given more particles than the bulk of the posterior needs.
algorithm: {name: pmmh, iterations: 3000, filter_particles: 400}
