"""The methods of a distribution of scipy's that we have formulas for."""

from abcsmc.models.compiling.extensions.scipy_families import CONTINUOUS, DISCRETE


def methods_of(name):
    tails = (CONTINUOUS | DISCRETE)[name].tails
    return [
        f"{log}{each}"
        for each in ("pmf" if name in DISCRETE else "pdf", "cdf", "sf")
        for log in ("", "log")
        if each[0] == "p" or each in tails
    ]
