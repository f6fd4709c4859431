"""`algorithm: auto`: the first of a table of rules that fits the model, its cost, the budget and the options given.

Nothing is timed, so the choice is the same on every machine. What the spec says stands in for the cost: an external
program, or a small budget of simulations, marks a simulator as slow.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from abcsmc import limits
from abcsmc.algorithms.registry import algorithm_named
from abcsmc.errors import SpecError, suggest
from abcsmc.sampling.base import Problem
from abcsmc.text import listed

AUTO = "auto"
DESCRIPTION = "The default. It picks the best that the model, its cost and the budget allow, and says which and why."
_FEW_SIMULATIONS = 20_000  # below which ABC's posterior is much wider than a learned likelihood's


def _is_table(problem: Problem) -> bool:
    return bool(problem.model.definition.stored)


def _is_continuous(problem: Problem) -> bool:
    return not problem.prior.whole[problem.prior.sampled].any()


def _has_exact_route(problem: Problem) -> bool:
    return any(algorithm_named(name).needs.met_by(problem.model) for name in ("mcmc", "pmmh", "gimh"))


def _can_learn(problem: Problem) -> bool:
    """A small sample is better compared whole, by ABC."""
    from abcsmc.likelihoods.summaries.choice import has_too_many

    model = problem.model
    return len(model.observed) <= limits.LEARNED_OUTPUT and (
        has_too_many(model) or not model.definition.compares_sample
    )


def _has_few_simulations(problem: Problem) -> bool:
    return problem.most_simulations <= _FEW_SIMULATIONS and _can_learn(problem)


def _is_slow_program(problem: Problem) -> bool:
    return problem.model.program.runs_command and problem.most_simulations == math.inf and _can_learn(problem)


def _has_no_budget(problem: Problem) -> bool:
    return not problem.has_budget and _can_learn(problem)


class Rule(NamedTuple):
    name: str
    """The rule holds only if the model meets this algorithm's needs, and it takes every option that was given."""
    because: str
    when: Callable[[Problem], bool] = lambda _: True


RULES = (
    Rule("learned_likelihood", "the model is a table of simulations", lambda p: _is_table(p) and _can_learn(p)),
    Rule("nuts", "the model has an exact likelihood, and no parameter is a whole number", _is_continuous),
    Rule("mcmc", "the model has an exact likelihood"),
    Rule("pmmh", "a particle filter can estimate the model's likelihood without bias"),
    Rule("gimh", "the steered simulator estimates the likelihood without bias"),
    Rule("tempered_smc", "the likelihood is exact or can be estimated without bias", _has_exact_route),
    Rule("learned_likelihood", "the budget allows few simulations", _has_few_simulations),
    Rule("learned_likelihood", "an external program is slow to run", _is_slow_program),
    Rule("learned_likelihood", "the model is a simulator, with no tolerance or budget for ABC", _has_no_budget),
    Rule("smc_abc", "the model can be simulated"),
    Rule("rejection", "the model gives simulations from the prior"),
)


class Choice(NamedTuple):
    name: str
    because: str

    def __str__(self) -> str:
        return f"`algorithm: auto` chose {self.name}, because {self.because}."


def _untaken(name: str, options: Mapping[str, Any]) -> list[str]:
    taken = set(algorithm_named(name).Settings.model_fields)
    if name == "learned_likelihood" and options.get("summaries") in ("model", "semi_automatic"):
        taken.remove("summaries")  # these ask for ABC
    return [option for option in options if option not in taken]


def choose(problem: Problem, options: Mapping[str, Any], begun_with: str | None = None) -> Choice:
    """`begun_with` is the algorithm of the work to go on from. It stays, so that a larger budget extends the run."""
    usable = [rule for rule in RULES if algorithm_named(rule.name).needs.met_by(problem.model)]
    if not usable:
        raise SpecError("algorithm", f"`auto` knows no algorithm for {problem.model.name}. Give one by `name`.")
    taking = [rule for rule in usable if not _untaken(rule.name, options)]
    best = next((rule for rule in taking if rule.when(problem)), None)
    if any(rule.name == begun_with for rule in taking) and begun_with and not (best and best.name == begun_with):
        return Choice(begun_with, "the earlier work in this folder used it")
    if best is None:
        known = {option for rule in usable for option in algorithm_named(rule.name).Settings.model_fields}
        if unknown := [option for option in options if option not in known]:
            problem_text = "none of the algorithms that `auto` could choose has this key. Give the algorithm's `name`."
            raise SpecError(f"algorithm.{unknown[0]}", f"{problem_text} {suggest(unknown[0], sorted(known))}")
        raise SpecError("algorithm", f"none that `auto` could choose takes {listed(list(options))}. Give a `name`.")
    first = next(rule for rule in usable if rule is best or rule.when(problem))
    if first is best:
        return Choice(best.name, best.because)
    return Choice(best.name, f"{best.because}, and {first.name} does not take `{_untaken(first.name, options)[0]}`")
