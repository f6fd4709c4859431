# Three samplers of states and parameters together, on ten made-up values where a Kalman filter gives the exact
# answer: theta is 0.874 with sd 0.246. Set them side by side with `abcsmc compare`.
model: linear_gaussian
data: [11.2, 3.9, 14.6, 9.1, -2.3, 6.8, 12.4, 17.0, 8.5, 13.7]
prior:
  theta: {dist: normal, mean: 1, sd: 2}
algorithm: {name: gibbs, iterations: 20000}
sweep:
  algorithm.name: [gibbs, hybrid_mh, interacting_mh]
