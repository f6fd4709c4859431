"""The arguments of a generator's checked draws."""

from abcsmc.numerics import checked_draws


def names_of(method):
    return [argument.partition("=")[0] for argument in checked_draws._CHECKS[method][0].split(", ")]
