"""A ridge whose simulator sleeps for a lognormal time. It needs no core for that, so any machine can run 64."""

import ctypes
import math

usleep = ctypes.CDLL(None).usleep
usleep.argtypes, usleep.restype = [ctypes.c_uint], ctypes.c_int

MEAN_SECONDS, LOG_SD = 0.25, 1.0


def simulate(rng, a, b):
    usleep(int(1e6 * MEAN_SECONDS * math.exp(rng.normal(-(LOG_SD**2) / 2, LOG_SD))))
    return rng.normal(a, 0.5), rng.normal(a + b, 0.5)
