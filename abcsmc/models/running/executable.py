"""A model in the form that is sent to a worker."""

from typing import NamedTuple

from abcsmc.models.running.program import Program
from abcsmc.numerics.jit import Floats
from abcsmc.priors.prior import Prior


class Executable(NamedTuple):
    """All that a thread, here or on another machine, needs to run a model."""

    program: Program
    context: Floats
    reports: int
    hint: str = ""
    """A likely cause of a failure, to go before the usual advice."""
    prior: Prior | None = None
    """For trying other parameters after a failure."""
    is_fitted: bool = False
    """A sampler chooses the parameters, so a failure far out in the prior's tail only rejects them."""
