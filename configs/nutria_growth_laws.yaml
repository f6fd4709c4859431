# Which of five growth laws do the coypu counts favour? Rank them with
#   abcsmc compare results/nutria_growth_laws
# Evidences depend on the priors. These say that a month's growth is within about 40%, and that each
# density term stays of that size up to the largest counts, which are near 5 (thousand).
model: population
data: ../data/nutria.csv
prior:
  x0: {dist: normal, mean: 0, sd: 1}
  process_sd: {dist: half_normal, sd: 1}
  observation_sd: {dist: half_normal, sd: 1}
algorithm: {name: tempered_smc}
sweep:
  cases:
    - model.growth: exponential
      prior.b0: {dist: normal, mean: 0, sd: 0.2}
    - model.growth: ricker
      prior.b0: {dist: normal, mean: 0, sd: 0.2}
      prior.b1: {dist: normal, mean: 0, sd: 0.05}
    - model.growth: theta_logistic
      prior.b0: {dist: normal, mean: 0, sd: 0.2}
      prior.b2: {dist: normal, mean: 0, sd: 0.05}
      prior.b3: {dist: lognormal, log_mean: 0, log_sd: 0.5}
    - model.growth: mate_limited
      prior.b0: {dist: normal, mean: 0, sd: 0.2}
      prior.b1: {dist: normal, mean: 0, sd: 0.05}
      prior.b4: {dist: half_normal, sd: 0.2}
    - model.growth: flexible_allee
      prior.b5: {dist: normal, mean: 0, sd: 0.2}
      prior.b6: {dist: normal, mean: 0, sd: 0.05}
      prior.b7: {dist: normal, mean: 0, sd: 0.01}
