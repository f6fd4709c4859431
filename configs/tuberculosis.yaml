# How fast did tuberculosis spread in San Francisco? The model of Tanaka et al. (2006), with the
# prior and tolerance of Del Moral, Doucet and Jasra (2012). Rates are per case and year.
name: tuberculosis
model: {name: tuberculosis, population: 10000}
data: ../data/san_francisco_tb.csv
prior:
  birth: {dist: gamma, shape: 1, rate: 0.1}
  death: {dist: uniform, low: 0, high: birth}
  mutation: {dist: normal, mean: 0.198, sd: 0.06735, low: 0}
derived:
  net_transmission: birth - death
  doubling_time: log(2) / (birth - death)
  reproductive_value: birth / death
algorithm: {name: smc_abc, particles: 1000, alpha: 0.9, tolerance: 0.00045}
seeds: [1, 2, 3, 4]
