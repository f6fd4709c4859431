# Your own state-space model: a stochastic SIR epidemic, fitted to synthetic daily counts with one day missing.
# It can only be simulated, so pmmh uses the bootstrap filter, and tunes its size.
model:
  file: models/sir.py
  states: [susceptible, infectious]
  population: 1000
  first_cases: 5
data: ../data/sir_synthetic.csv
prior:
  infection_rate: {dist: lognormal, log_mean: 0, log_sd: 0.7}      # truth: 1.2
  recovery_rate: {dist: lognormal, log_mean: -1, log_sd: 0.7}      # truth: 0.4
  reporting: {dist: beta, a: 2, b: 2}                              # truth: 0.6
derived:
  r0: infection_rate / recovery_rate
algorithm: {name: pmmh, iterations: 2000}
