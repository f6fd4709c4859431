# Theta-logistic growth for the coypu. The data hardly tell b0, b2 and b3 apart, so the posterior is a
# curved ridge, and b3 stays close to its prior.
model: {name: population, growth: theta_logistic}
data: ../data/nutria.csv
prior:
  b0: {dist: normal, mean: 0, sd: 0.2}
  b2: {dist: normal, mean: 0, sd: 0.2}
  b3: {dist: lognormal, log_mean: 0, log_sd: 0.5}
  x0: {dist: normal, mean: 0, sd: 1}
  process_sd: {dist: half_normal, sd: 1}
  observation_sd: {dist: half_normal, sd: 1}
algorithm: {name: pmmh, iterations: 20000}
