# Ten counts from Huang (2016, section 3.3). The exact posterior is Gamma(67, rate 10.1): mean 6.634, sd 0.810.
# The evidence is the probability of the sum, 0.005134, or with `summaries: sorted` of the whole sample.
model: {name: poisson, summaries: sum}
data: [2, 3, 5, 6, 7, 7, 7, 8, 9, 12]
prior:
  theta: {dist: gamma, shape: 1, rate: 0.1}
algorithm: {name: rejection, tolerance: 0, simulations: 1e6}
seeds: [1, 2, 3, 4]
