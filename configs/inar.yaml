# Counts that carry over: each survives to the next time with probability `survival`, and a Poisson number
# arrive. The data are synthetic, with survival 0.7 and arrivals 1.
# Piecewise ABC (White et al. 2013) matches each transition exactly, and so needs no summaries.
name: inar
model: inar
data: ../data/inar_synthetic.csv
prior:
  survival: {dist: beta, a: 2, b: 2}
  arrivals: {dist: gamma, shape: 2, rate: 1}
derived:
  stationary_mean: arrivals / (1 - survival)
algorithm: {name: piecewise_abc}
