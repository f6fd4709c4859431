# Your own simulator, from a plain Python file. abcsmc compiles it, and the helper that it calls.
model: {file: models/moons.py, function: simulate}
data: [-0.64, 0.16]  # synthetic
prior:
  theta1: {dist: uniform, low: -1, high: 1}
  theta2: {dist: uniform, low: -1, high: 1}
algorithm: {name: pmc_abc, particles: 2000, tolerance: 0.005}
seeds: [1, 2, 3, 4]
