# A sharp peak on a broad base. The exact variance is 0.505 + tolerance²/3, and a sampler that
# loses the tails gives far less.
model: normal_mixture
data: [0.0]
prior:
  theta: {dist: uniform, low: -10, high: 10}
algorithm: {name: pmc_abc, particles: 5000, tolerance: [2, 0.5, 0.025]}
seeds: [1, 2, 3, 4]
