# The reproduction number of smallpox in Abakaliki, from the outbreak's final size alone
# (Huang 2016, chapter 4). The exact posterior has mean 1.1594 and sd 0.2971, and the evidence is 7.765e-4.
model: sir_final_size
data: {population: 120, final_size: 30}
prior:
  theta: {dist: exponential, rate: 1}
algorithm: {name: dc_abc, simulations: 1e6}
seeds: [1, 2, 3, 4]
