"""Those of the report's checks that are cheap enough to follow every run."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.report.quantities import quantities_of
from abcsmc.analysis.report.replicates import FEWEST_TO_JUDGE, Replicates, simulate_replicates
from abcsmc.analysis.report.verdict import fits, learned
from abcsmc.analysis.solver_check import solver_warning, solves_an_ode
from abcsmc.analysis.synthetic import posterior_source
from abcsmc.errors import AbcsmcError
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.studies import Plan
from abcsmc.models import protocol
from abcsmc.models.running.session import close_sessions
from abcsmc.numerics.streams import derive_key
from abcsmc.spec.experiment import Experiment

_SECONDS = 2.0
_FINER_SOLUTIONS = 8
# The prior is only told from the posterior, here, and not drawn.
_PRIOR_DRAWS = 20_000


def checks_fit(experiment: Experiment, seconds_for_one: float) -> bool:
    """Whether a run whose simulations take this long ends by simulating data to compare with the real ones."""
    return experiment.model.offers(protocol.SUMMARISE) and seconds_for_one * FEWEST_TO_JUDGE < _SECONDS


def _replicates(experiment: Experiment, posterior: Posterior, reporter: Reporter) -> Replicates:
    """Most data fall within the first few sets. The rest are the report's, and so make a false alarm as rare."""
    if checks_fit(experiment, posterior.seconds_each):
        reporter.begin(posterior.title, f"checking the fit on {FEWEST_TO_JUDGE} or more simulated data sets")
        try:
            with suppress(AbcsmcError):
                first = simulate_replicates(experiment, posterior, _SECONDS, FEWEST_TO_JUDGE)
                return simulate_replicates(experiment, posterior, 5 * _SECONDS) if first.misfits else first
        finally:
            reporter.end()
            close_sessions(experiment.model.program)
    return Replicates(obstacle="It is left to the report.")


def _doubt_of_solver(experiment: Experiment, posterior: Posterior) -> str | None:
    source = posterior_source(experiment, posterior)
    thetas = (source(derive_key("finer solution", index)) for index in range(_FINER_SOLUTIONS))
    return solver_warning(experiment.model, [theta for theta in thetas if theta is not None], is_fitted=True)


def fit_warnings(plan: Plan, posterior: Posterior, summary: Mapping[str, Any], reporter: Reporter) -> list[str]:
    """The model is called only for a variant that the plan has just sampled whole."""
    if summary["stopped_short"]:
        return []
    free = [quantity for quantity in quantities_of(posterior, summary, _PRIOR_DRAWS) if quantity.bounds]
    checks, label = [learned(posterior, free)], posterior.origin.variant
    doubt = None
    if plan.whole and any(task.variant.label == label for task in plan.unfinished):
        experiment = next(experiment for experiment, _ in plan.groups if experiment.variant.label == label)
        checks.append(fits(_replicates(experiment, posterior, reporter), "Run `abcsmc report` for"))
        doubt = _doubt_of_solver(experiment, posterior) if solves_an_ode(experiment.model) else None
    return [*filter(None, [doubt]), *(check.finding for check in checks if check.outcome == "failed")]
