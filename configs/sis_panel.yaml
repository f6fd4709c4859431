# Infection that grows with age, and recovery, in 500 synthetic records. The priors are those of
# Huang (2016, chapter 5). Rates are per year. The true values are -0.35, 0.75 and 4.4.
model: sis_panel
data: ../data/sis_panel_synthetic.csv
prior:
  beta0: {dist: uniform, low: -8, high: 0}
  beta1: {dist: uniform, low: 0, high: 8}
  rho: {dist: uniform, low: 0, high: 6}
# Groups of 4 keep the estimate quiet all over the prior, which `abcsmc calibrate` needs.
algorithm: {name: gimh, group_size: 4}
seeds: [1, 2, 3, 4]
