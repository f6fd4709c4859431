"""The sentences that end a warning, from the remedies that the result's own algorithm gives."""

from abcsmc.algorithms.advice import Advice, Outcome
from abcsmc.algorithms.registry import ALGORITHMS, algorithm_named
from abcsmc.analysis.posterior import Posterior
from abcsmc.spec.reference_kind import names_a_table


def _consult(posterior: Posterior) -> tuple[Advice, Outcome]:
    spec, endings = posterior.origin.spec, posterior.endings
    name, on_budget = spec["algorithm"]["name"], any(ending.stop_reason == "budget" for ending in endings)
    # A later release may have written the result, with an algorithm that this one lacks.
    advice = algorithm_named(name).advice if name in ALGORITHMS else Advice()
    return advice, Outcome(spec["algorithm"], on_budget, names_a_table(spec["model"]), endings[0].evidence_basis or {})


def more_draws(posterior: Posterior) -> str:
    """A sentence without its full stop."""
    advice, outcome = _consult(posterior)
    return advice.more_draws(outcome)


def for_small_sample(posterior: Posterior) -> str:
    advice, outcome = _consult(posterior)
    return ", or ".join([advice.more_draws(outcome), *advice.larger_sample(outcome)]) + "."


def for_heavy_weights(posterior: Posterior) -> str:
    advice, outcome = _consult(posterior)
    text = ", or ".join(advice.lighter_weights(outcome)) or "run more seeds"
    return f"{text[0].upper()}{text[1:]}."


def for_stuck_chains(posterior: Posterior) -> str:
    advice, outcome = _consult(posterior)
    return f"To have more moves accepted, {advice.more_moves(outcome)}."


def for_slow_chains(posterior: Posterior) -> str:
    advice, outcome = _consult(posterior)
    return f"{advice.more_draws(outcome)}; if few moves are accepted, {advice.more_moves(outcome)}."
