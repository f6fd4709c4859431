# Your own steered simulator: every simulation matches the data and carries a weight, so no tolerance is needed.
model: {file: models/reported_cases.py, first_cases: 5}
# Synthetic data, from reproduction 1.3 and reporting 0.4 with numpy.random.default_rng(1).
data: [5, 6, 3, 5, 9, 12, 19, 32]
prior:
  reproduction: {dist: uniform, low: 0, high: 3}
  reporting: {dist: beta, a: 4, b: 6}
algorithm: {name: tempered_smc, particles: 2000}
seeds: [1, 2, 3, 4]
