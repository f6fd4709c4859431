"""Tempered sequential Monte Carlo on a likelihood estimate L (Duan and Fulop 2015).

The targets are prior(theta) L^p, for powers p from 0 to 1. A step raises p as far as keeps a share `alpha` of the ESS,
multiplies the weights by L^(p - p_before), resamples and moves. With an unbiased L the last target is the exact
posterior, and the product of the mean weights estimates the evidence.
"""

from typing import Literal

from abcsmc.algorithms.advice import Advice, Outcome
from abcsmc.algorithms.algorithm import algorithm
from abcsmc.errors import SpecError
from abcsmc.likelihoods.registry import LIKELIHOODS, NEEDS_ANY, offered_by
from abcsmc.options import Share
from abcsmc.sampling.base import Problem
from abcsmc.sampling.smc.tempered import TemperedSmc, TemperingSettings

_CAUTIOUS_ALPHA = 0.8
_CAUTION = (
    f"With `alpha` under {_CAUTIOUS_ALPHA}, the evidence can be several times less certain than one seed says. "
    "Raise it, or run several seeds."
)
_OWN_SETTINGS = tuple(dict.fromkeys(kind.Settings for kind in LIKELIHOODS.values() if kind.Settings.model_fields))


class Settings(*_OWN_SETTINGS, TemperingSettings):  # type: ignore[misc]
    alpha: Share = 0.9
    """The share of the ESS that each step keeps. Much less can step past a sharp peak, and misjudge the evidence."""
    likelihood: Literal[tuple(LIKELIHOODS)] | None = None  # type: ignore[valid-type]
    """By default the first of these that the model offers."""


class _Advice(Advice):
    def estimate_sizes(self, outcome: Outcome) -> list[str]:
        keys = ["group_size", "filter_particles"]
        if name := outcome.settings.get("likelihood") or outcome.evidence_basis.get("likelihood"):
            return [key for key in keys if key in LIKELIHOODS[name].Settings.model_fields]
        return [key for key in keys if outcome.settings.get(key)] or keys


@algorithm(Settings, NEEDS_ANY, _Advice(("particles",)))
def tempered_smc(settings: Settings, problem: Problem) -> TemperedSmc:
    """Tempered sequential Monte Carlo on any likelihood but ABC's. It gives the evidence."""
    offered = offered_by(problem.model)
    kind = LIKELIHOODS[name := settings.likelihood or offered[0]]
    if name not in offered:
        text = f"`{name}` needs {kind.needs.text}. This model offers: {', '.join(offered)}."
        raise SpecError("algorithm.likelihood", text)
    for option in (option for other in _OWN_SETTINGS for option in other.model_fields):
        if option not in kind.Settings.model_fields and getattr(settings, option) is not None:
            raise SpecError(f"algorithm.{option}", f"`likelihood: {name}` has no use for this. Remove it.")
    cautions = (_CAUTION,) if settings.alpha < _CAUTIOUS_ALPHA else ()
    return TemperedSmc(settings, kind(settings, problem), cautions=cautions)
