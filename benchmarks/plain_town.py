"""The town of `benchmarks.epidemics` as plain functions, which make its synthetic data."""

import math


def initial(rng, share, N):
    return float(round(share * N)), 1.0, 0.0, 0.0


def transition(rng, state, beta, gamma, N):
    S, I, R, _ = state
    dt, recovered = 1 / 7, 0.0
    recovering = 1 - math.exp(-gamma * dt)
    for _ in range(7):
        infection = rng.binomial(int(S), 1 - math.exp(-beta * I / N * dt))
        recovery = rng.binomial(int(I), recovering)
        S, I, R, recovered = S - infection, I + infection - recovery, R + recovery, recovered + recovery
    return S, I, R, recovered
