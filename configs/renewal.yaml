# A renewal model of synthetic daily cases: R changes each week, reports come late, and fewer come at weekends.
model:
  compartments: {infected: 0}
  delays:
    generation: {dist: gamma, mean: 4, sd: 2}
    lag: {dist: lognormal, mean: 5, sd: 2}
  reactions:
    infection: {change: -> infected, rate: "Rt * delayed(infection, generation)", before: seeded}
  observe:
    cases: {dist: negative_binomial, mean: "7 * share * delayed(infection, lag)", size: size}
  outputs: {infections: infection, reproduction: Rt}
  method: ode
data: ../data/renewal_synthetic.csv
prior:
  seeded: {dist: lognormal, log_mean: 4, log_sd: 0.5}              # truth: 50
  r0: {dist: lognormal, log_mean: 0.2, log_sd: 0.2}                # truth: 1.4
  wobble: {dist: lognormal, log_mean: -2, log_sd: 0.4}
  Rt: {dist: random_walk, first: r0, sd: wobble, every: 7, scale: log}
  share: {dist: dirichlet, concentration: 10, size: weekday}
  size: {dist: lognormal, log_mean: 3.5, log_sd: 0.7}              # truth: 50
derived:
  latest_r: reproduction[-1]
  peak: max(infections)
algorithm: nuts
