# The smallest example. The exact posterior is normal, with mean 0.5 and variance 0.5.
model: gaussian
data: [1.0]
prior:
  theta: {dist: normal, mean: 0, sd: 1}
algorithm: {name: smc_abc, particles: 2000, tolerance: 0.01}
seeds: [1, 2, 3, 4]
