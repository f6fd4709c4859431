"""The city of `benchmarks.epidemics` as plain functions, which make its synthetic data."""

import math

DT = 1 / 365.25


def initial(rng, pop):
    return float(round(0.0297 * pop)), float(round(5.17e-5 * pop)), float(round(5.14e-5 * pop)), 0.97 * pop, 0.0


def exits(rng, size, onward, death):
    leaving = rng.binomial(int(size), 1 - math.exp(-(onward + death) * DT))
    return leaving, rng.binomial(leaving, onward / (onward + death))


def transition(rng, state, t, R0, mu, sigma, gamma, alpha, iota, noise_sd, cohort, amplitude, pop, birthrate):
    S, E, I, R, _ = state
    recovered, contact = 0.0, R0 * (1 - math.exp(-(gamma + mu) * DT)) / DT
    for step in range(7):
        phase = (7 * t + step) * DT % 1
        day = phase * 365.25
        term = 7 <= day <= 100 or 115 <= day <= 199 or 252 <= day <= 300 or 308 <= day <= 356
        season = 1 + amplitude * 0.2411 / 0.7589 if term else 1 - amplitude
        entry = cohort / DT if abs(phase - 251 / 365) < DT / 2 else 0.0
        noise = rng.gamma(DT / noise_sd**2, noise_sd**2 / DT)
        from_S, infection = exits(rng, S, contact * season * (I + iota) ** alpha / pop * noise, mu)
        from_E, onset = exits(rng, E, sigma, mu)
        from_I, recovery = exits(rng, I, gamma, mu)
        S += rng.poisson(birthrate * (1 - cohort + entry) * DT) - from_S
        E, I, R, recovered = E + infection - from_E, I + onset - from_I, R + recovery, recovered + recovery
    return S, E, I, R, recovered
