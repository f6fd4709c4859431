# A drug taken by mouth, fitted to six synthetic patients who each have their own doses and rate of elimination.
# The assay cannot measure below 0.5 mg/L, so those levels are censored.
model:
  compartments: {gut: 0, blood: 0}
  reactions:
    absorption: gut -> blood at ka * gut
    elimination: blood -> at ke * blood
  events:
    - {rows: dose > 0, set: {gut: gut + dose}}
  observe:
    level: {dist: lognormal, log_mean: log(blood / volume), log_sd: error}
  method: ode
data: {file: ../data/dosing_synthetic.csv, unit: patient, start: 0}
prior:
  ka: {dist: lognormal, log_mean: 0, log_sd: 0.5}                  # truth: 1.2
  volume: {dist: lognormal, log_mean: 3, log_sd: 0.5}              # truth: 20
  typical_ke: {dist: lognormal, log_mean: -1.5, log_sd: 0.5}       # truth: 0.2
  spread: {dist: lognormal, log_mean: -1.2, log_sd: 0.5}           # truth: 0.25
  ke: {dist: lognormal, log_mean: log(typical_ke), log_sd: spread, size: unit}
  error: {dist: lognormal, log_mean: -1.5, log_sd: 0.5}            # truth: 0.15
derived: {half_life: log(2) / typical_ke}
algorithm: {name: nuts, iterations: 500, burn_in: 200}
