# A seasonal SEIR epidemic in two age groups, written as reactions and fitted to a year of synthetic weekly reports.
# Time is in weeks. pmmh filters it in Euler steps of one day, which takes a few minutes. See docs/reactions.md.
model:
  groups: {age: [young, old]}
  compartments: {S: 0.45 * N, E: 0.006 * N, I: 0.009 * N, R: N - S - E - I}
  let:
    season: 1 + amplitude * cos(2 * pi * time / 52)
    force: beta * season * (contact @ (I / N))
  reactions:
    infection: S -> E at force * S
    onset: E -> I at E / latent_weeks
    recovery: I -> R at I / infectious_weeks
    waning: R -> S at R / immune_weeks
  observe:
    young_cases: {dist: negative_binomial, mean: "reported[young] * onset[young]", size: 30}
    old_cases: {dist: negative_binomial, mean: "reported[old] * onset[old]", size: 30}
  method: euler
  max_dt: 1 / 7
  N: [10000, 30000]
  contact: [[1.0, 0.5], [0.2, 0.8]]       # a row's contacts with each column
  latent_weeks: 1.5
  infectious_weeks: 2
  immune_weeks: 100
data: {file: ../data/seasonal_seir_synthetic.csv, start: 0}
prior:
  beta: {dist: lognormal, log_mean: 0, log_sd: 0.3}          # truth: 0.9
  amplitude: {dist: beta, a: 2, b: 8}                        # truth: 0.2
  reported: {dist: beta, a: 2, b: 2, size: age}              # truth: 0.5 and 0.3
algorithm: {name: pmmh, iterations: 2000}
