# A simulator that is an external program. {NAME} stands for a parameter or an option, and {seed} for a seed.
# `risk` is the chance that one case infects a given member of the household.
model:
  command: [awk, -v, "risk={risk}", -v, "households={households}", -v, "seed={seed}", -f, models/household_outbreak.awk]
  households: 100
  timeout: 10
data: [29, 24, 26, 21]  # synthetic: made by this program under mawk, with risk 0.3 and seed 1
prior:
  risk: {dist: uniform, low: 0, high: 1}
algorithm: {name: pmc_abc, particles: 300, tolerance: [40, 20, 10]}
