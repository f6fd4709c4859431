# Ten years of monthly coypu counts under exponential growth, by particle MCMC with the guided filter.
# The result holds paths of the true log abundance, from which `abcsmc simulate` can forecast.
model: {name: population, growth: exponential}
data: ../data/nutria.csv
prior:
  b0: {dist: normal, mean: 0, sd: 1}           # growth rate per month
  x0: {dist: normal, mean: 0, sd: 1}           # log abundance a month before the first count
  process_sd: {dist: half_normal, sd: 1}
  observation_sd: {dist: half_normal, sd: 1}
derived:
  yearly_growth: exp(12 * b0)
algorithm: {name: pmmh}
