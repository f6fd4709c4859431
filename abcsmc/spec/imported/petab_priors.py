"""PEtab's table of parameters, as the entries of a `prior` block."""

import math
from typing import Any

from abcsmc.spec.imported.petab_files import Row

LOG_UNITS = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}
"""For each scale, the natural logarithm of its base, or 0."""
_ON_OWN_SCALE = {f"parameterScale{name.title()}": name for name in ("uniform", "normal", "laplace")}
_ON_LOG_SCALE = {"logNormal": "normal", "logLaplace": "laplace"}
_ARGUMENTS = {
    "normal": ("mean", "sd"),
    "laplace": ("location", "scale"),
    "lognormal": ("log_mean", "log_sd"),
    "log_laplace": ("log_location", "log_scale"),
}
ON_LOG_SCALE = {"uniform": "log_uniform", "normal": "lognormal", "laplace": "log_laplace"}


def is_estimated(row: Row) -> bool:
    if (flag := row.number("estimate")) not in (0, 1):
        raise row.fault("estimate should be 0 or 1.")
    return bool(flag)


def prior_entry(row: Row) -> Any:
    """Each prior is cut off at the bounds. Without one, a parameter is uniform between them on its own scale."""
    if not is_estimated(row):
        return row.number("nominalValue")
    if row.text("priorType"):
        raise row.fault("`priorType` is not a column of PEtab version 1. Name it objectivePriorType.")
    kind = row.one_of("objectivePriorType", [*_ON_OWN_SCALE, *_ON_OWN_SCALE.values(), *_ON_LOG_SCALE])
    own_unit = LOG_UNITS[row.one_of("parameterScale", list(LOG_UNITS))]
    unit = own_unit if kind in _ON_OWN_SCALE else float(kind in _ON_LOG_SCALE)
    shape = (_ON_OWN_SCALE | _ON_LOG_SCALE).get(kind, kind)
    name, low, high = ON_LOG_SCALE[shape] if unit else shape, row.number("lowerBound"), row.number("upperBound")
    given = row.entries("objectivePriorParameters")
    pair = [each * (unit or 1) for each in given if isinstance(each, float) and math.isfinite(each)]
    if (given or shape != "uniform") and not len(given) == len(pair) == 2:
        raise row.fault("objectivePriorParameters should be two numbers, as in 0;1.")
    if shape == "uniform" and pair:
        least, most = (math.exp(min(each, 700)) if unit else each for each in pair)
        low, high = max(low, least), min(high, most)
    if not low < high:
        raise row.fault(f"the bounds and the prior leave nothing between {low:g} and {high:g}.")
    floor = 0 if unit else -math.inf
    bounds = ({"low": low} if low > floor else {}) | ({"high": high} if high < math.inf else {})
    if shape == "uniform":
        if len(bounds) < 2:
            needed = "finite bounds above 0" if unit else "finite bounds"
            raise row.fault(f"a uniform prior on this scale needs {needed}. Mend them, or give a prior in the spec.")
        return {"dist": name, **bounds}
    if pair[1] <= 0:
        raise row.fault("the second of objectivePriorParameters is a spread, so it should be above 0.")
    return {"dist": name, **dict(zip(_ARGUMENTS[name], pair, strict=True)), **bounds}
