"""Runs side by side: their cost, and Bayes factors between those whose evidences mean the same."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from abcsmc.analysis.bases import basis_of, differences, has_unknown_measure
from abcsmc.analysis.maximum import aic_ranking
from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.summary import summarise
from abcsmc.numerics.weights import normalise
from abcsmc.results.format import FROM
from abcsmc.results.identity import identity_of

# A gap of fewer standard errors than this does not settle an order.
_DECISIVE_ERRORS = 2
# An evidence is of the observations given their times, units and covariates, so those belong to the hypothesis.
_HYPOTHESIS = ("model.", "prior.", "code", "files", "times", "start", "units", "covariates")
_SUMMARIES_CAVEAT = (
    "These are evidences of the summaries. They can rank models differently from the whole data, even where "
    "the summaries are sufficient within each model."
)


@dataclass(frozen=True)
class _Run:
    label: str
    posterior: Posterior
    summary: dict[str, Any]

    @property
    def evidence(self) -> float:
        return self.summary["log_evidence"]

    @property
    def error(self) -> float:
        return self.summary["log_evidence_error"] or 0.0

    @cached_property
    def basis(self) -> dict[str, Any]:
        return max(map(basis_of, self.posterior.endings), key=len)

    @property
    def can_be_ranked(self) -> bool:
        return self.evidence is not None and not has_unknown_measure(self.basis)

    @property
    def model(self) -> dict[str, Any]:
        """What decides the true evidence."""
        identity = identity_of(self.posterior.origin)
        return {key: identity[key] for key in identity if key.startswith(_HYPOTHESIS)}


def _labels(posteriors: Sequence[Posterior]) -> list[str]:
    uses = Counter(posterior.title for posterior in posteriors)
    return [each.title if uses[each.title] == 1 else str(each.place) for each in posteriors]


def _costs(run: _Run) -> dict[str, Any]:
    summary = run.summary
    sizes = [summary["parameters"][name]["ess"] for name in run.posterior.origin.bounds]
    least = min((size for size in sizes if size is not None and "starts" not in summary), default=None)
    rate = least / summary["seconds"] if least and summary["seconds"] else None
    added = {"effective_draws": least, "effective_draws_per_second": rate}
    return {"run": run.label, "path": str(run.posterior.place), **summary, **added}


def _differences(first: _Run, second: _Run) -> list[str]:
    if first.posterior.origin.data_hash != second.posterior.origin.data_hash:
        return ["data"]
    return list(differences(first.basis, second.basis))


def _named(group: Sequence[_Run]) -> str:
    return group[0].label + (f" (and {len(group) - 1} like it)" if len(group) > 1 else "")


def _by_aic(runs: Sequence[_Run]) -> list[list[_Run]]:
    """The fits by maximum likelihood, in groups whose likelihoods are of the same data on the same scale."""
    groups: dict[tuple[str, str], list[_Run]] = {}
    for run in (run for run in runs if run.summary.get("aic") is not None):
        basis = (run.posterior.endings[0].optimum or {}).get("basis")
        groups.setdefault((run.posterior.origin.data_hash, repr(basis)), []).append(run)
    return list(groups.values())


def _why_not_ranked(runs: Sequence[_Run], groups: Sequence[Sequence[_Run]]) -> Iterator[str]:
    for one, other in pairwise(by_aic := _by_aic(runs)):
        yield f"{_named(one)} and {_named(other)} cannot be ranked by AIC. They differ in their data, or in its scale."
    for run in (run for run in runs if not run.can_be_ranked):
        if run.summary.get("aic") is not None:
            if sum(map(len, by_aic)) == 1:
                yield f"{run.label} has an AIC, which ranks it only against other fits by maximum likelihood."
        elif run.evidence is not None:
            yield (
                f"{run.label} cannot be ranked: the release that made it did not record whether a learned evidence "
                "is a probability or a density. Run it again with --force."
            )
        elif all(ending.log_evidence is not None for ending in run.posterior.endings):
            basis, *others = map(basis_of, run.posterior.endings)
            named = ", ".join(next(filter(None, (list(differences(basis, other)) for other in others)), ["value"]))
            yield f"{run.label} has no one evidence, because its seeds differ in: {named}."
        else:
            yield f"{run.label} has no evidence: this run of {run.summary['algorithm']} estimates none."
    # Every pair of a large sweep would be too many to read.
    for first, second in combinations(groups, 2) if len(groups) <= 4 else pairwise(groups):
        named = ", ".join(next(filter(None, (_differences(one, other) for one in first for other in second))))
        yield f"{_named(first)} and {_named(second)} cannot be ranked. They differ in: {named}."


def _ranking_notes(group: Sequence[_Run], models: Sequence[_Run], stand_ins: Sequence[_Run]) -> Iterator[str]:
    for higher, lower in pairwise(models):
        if higher.evidence - lower.evidence <= _DECISIVE_ERRORS * math.hypot(higher.error, lower.error):
            yield (
                f"The order of {higher.label} and {lower.label} is within Monte Carlo error. "
                "More seeds would settle it."
            )
    for run, stand_in in zip(group, stand_ins, strict=True):
        if run is not stand_in:
            gap = abs(run.evidence - stand_in.evidence)
            apart = gap > 2 * _DECISIVE_ERRORS * math.hypot(run.error, stand_in.error)
            verdict = "yet their evidences disagree: at least one is wrong" if apart else "so they count once"
            yield f"{run.label} has the same model and prior as {stand_in.label}, {verdict}."
        if all(ending.log_evidence_error is None for ending in run.posterior.endings) and not run.error:
            yield f"The error of {run.label} is unknown, and is counted as 0. Run it with several seeds."
    if doubtful := [run.label for run in group if run.summary["warnings"]]:
        yield f"The ranking is no better than its runs, and these have warnings: {', '.join(doubtful)}."
    if len({run.model.get(f"prior.{FROM}") for run in models}) > 1:
        yield (
            "An evidence under `from` is that of the new data given the earlier ones, and these runs do not share "
            "one earlier result. To rank the models on all the data, add each earlier run's log evidence."
        )
    if len(models) > 1 and group[0].basis.get("summaries") != "data":
        yield _SUMMARIES_CAVEAT


def _ranking(group: Sequence[_Run]) -> dict[str, Any]:
    """Runs of one model and prior are one hypothesis, for which the most precise of them stands."""
    group = sorted(group, key=lambda run: -run.evidence)
    hypotheses = [run.model for run in group]
    stand_ins = [
        min(
            (run for run, model in zip(group, hypotheses, strict=True) if model == own),
            key=lambda run: run.error or math.inf,
        )
        for own in hypotheses
    ]
    models = [run for run, stand_in in zip(group, stand_ins, strict=True) if run is stand_in]
    shares = normalise(np.array([run.evidence for run in models]))
    # The delta method: these are the shares' derivatives by the log evidences, whose errors are independent.
    slopes = np.diag(shares) - np.outer(shares, shares)
    errors = np.sqrt(slopes**2 @ np.array([run.error for run in models]) ** 2)
    chances = {run.label: (float(p), float(e)) for run, p, e in zip(models, shares, errors, strict=True)}
    best, rows = models[0], []
    for run, stand_in in zip(group, stand_ins, strict=True):
        probability, error = chances[run.label] if run is stand_in and len(models) > 1 else (None, None)
        rows.append(
            {
                "run": run.label,
                "log_evidence": run.evidence,
                "log_evidence_error": run.error,
                "log_bayes_factor": run.evidence - best.evidence,
                "log_bayes_factor_error": 0.0 if run is best else math.hypot(run.error, best.error),
                "probability": probability,
                "probability_error": error,
                "same_model_as": None if run is stand_in else stand_in.label,
            }
        )
    return {"best": best.label, "runs": rows, "notes": list(_ranking_notes(group, models, stand_ins))}


def compare_posteriors(posteriors: Sequence[Posterior]) -> dict[str, Any]:
    """What `abcsmc compare --json` prints."""
    runs = [
        _Run(label, posterior, summarise(posterior))
        for label, posterior in zip(_labels(posteriors), posteriors, strict=True)
    ]
    groups: list[list[_Run]] = []
    for run in (run for run in runs if run.can_be_ranked):
        if group := next((group for group in groups if not any(_differences(each, run) for each in group)), None):
            group.append(run)
        else:
            groups.append([run])
    other_data = len({posterior.origin.data_hash for posterior in posteriors}) > 1
    return {
        "runs": [_costs(run) for run in runs],
        "same_data": not other_data,
        "rankings": [_ranking(group) for group in groups if len(group) > 1],
        "aic_rankings": [aic_ranking(list(map(_costs, group))) for group in _by_aic(runs) if len(group) > 1],
        "not_ranked": list(_why_not_ranked(runs, groups)) if len(runs) > 1 else [],
    }
