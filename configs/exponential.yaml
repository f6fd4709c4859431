# Ten waiting times from Huang (2016, section 3.4). A plain simulation never matches their sum, and a steered
# one always does. The exact posterior of the rate is Gamma(11, rate 8.9071): mean 1.235, sd 0.372.
model: exponential
data: [1.5334, 0.5060, 0.6447, 1.0254, 0.5944, 2.3562, 0.9453, 1.0464, 0.1113, 0.0440]
prior:
  theta: {dist: gamma, shape: 1, rate: 0.1}
algorithm: {name: dc_abc, simulations: 1e5, group_size: 10}
seeds: [1, 2, 3, 4]
