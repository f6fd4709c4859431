"""The likelihoods that `tempered_smc` can be asked to run on. A model's default is the first that it offers."""

from abcsmc.likelihoods.exact import ExactEstimator
from abcsmc.likelihoods.particle_filter import FilterEstimator
from abcsmc.likelihoods.steered import SteeredEstimator
from abcsmc.likelihoods.synthetic import SyntheticEstimator
from abcsmc.models.model import Model
from abcsmc.sampling.base import Needs
from abcsmc.sampling.likelihood import Estimator

LIKELIHOODS: dict[str, type[Estimator]] = {
    "exact": ExactEstimator,
    "filter": FilterEstimator,
    "steered": SteeredEstimator,
    "synthetic": SyntheticEstimator,
}
NEEDS_ANY = Needs(", or ".join(kind.needs.text for kind in LIKELIHOODS.values()), lambda model: bool(offered_by(model)))


def offered_by(model: Model) -> list[str]:
    return [name for name, kind in LIKELIHOODS.items() if kind.needs.met_by(model)]
