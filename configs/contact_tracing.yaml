# Ten years of synthetic detections, by screening and by contact tracing. How many cases are still undetected?
# The data file gives the true values. Rates are per year.
model: {name: sir_contact_tracing, susceptibles: 1000000, infectives: 200}
data: ../data/contact_tracing_synthetic.csv
prior:
  # The ranges published for this model, read as powers of ten.
  mu1: {dist: log_uniform, low: 1.0e-6, high: 1.0e-4}
  lambda1: {dist: log_uniform, low: 1.0e-9, high: 1.0e-6}
  lambda2: {dist: log_uniform, low: 1.0e-4, high: 1.0e+3}
  lambda3: {dist: log_uniform, low: 1.0e-8, high: 1.0e+2}
  # None is published for c. This one lets a detection's leads last from a month to ten years.
  c: {dist: log_uniform, low: 0.1, high: 12}
# Each route's cumulative curve must lie within 150 case-years of the data's.
algorithm: {name: pmc_abc, tolerance: 150}
seeds: [1, 2]
