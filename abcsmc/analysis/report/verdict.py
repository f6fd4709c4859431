"""What was checked, what was found, and what the result cannot show, in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from abcsmc.analysis.estimates import estimate
from abcsmc.analysis.maximum import best_optimum, starts_check
from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.report.quantities import Quantity
from abcsmc.analysis.report.replicates import Replicates
from abcsmc.analysis.report.wording import counted, listed
from abcsmc.analysis.summary import LARGEST_R_HAT, LEAST_CHAIN_ESS, least_ess
from abcsmc.likelihoods.synthetic_check import FAR_FROM_NORMAL, NEAR_NORMAL

_STEERED = ("gimh", "mcwm", "augmented_gimh", "dc_abc")


class Check(NamedTuple):
    subject: str
    outcome: Literal["passed", "failed", "skipped"]
    finding: str
    warns: bool = False
    """Whether a failure is news. The summary's own warnings tell of the others."""


@dataclass(frozen=True)
class Verdict:
    checks: list[Check]
    warnings: list[str]
    cautions: list[str]
    """What to bear in mind even when every check has passed."""

    @property
    def headline(self) -> str:
        if self.warnings:
            return f"Do not rely on this result yet: {counted(len(self.warnings), 'warning')}"
        if skipped := sum(check.outcome == "skipped" for check in self.checks):
            return f"No warnings, but {skipped} of the {len(self.checks)} checks could not be made"
        return f"No warnings: all {len(self.checks)} checks passed"


def _finished(summary: Mapping[str, Any], unfinished: Sequence[int]) -> Check:
    subject = "Completion"
    if unfinished:
        finding = f"These seeds have not finished, and are left out: {listed(unfinished)}. See `abcsmc status`."
        return Check(subject, "failed", finding, warns=True)
    if summary["stopped_short"]:
        return Check(subject, "failed", f"It stopped short of what was asked ({summary['stop_reason']}).")
    findings = {
        "tolerance": "It reached its tolerance.",
        "budget": "It spent its budget.",
        "completed": "It made every step.",
    }
    return Check(subject, "passed", findings.get(summary["stop_reason"], f"It ended with: {summary['stop_reason']}."))


def _sample_checks(posterior: Posterior, summary: Mapping[str, Any]) -> Iterator[Check]:
    if optimum := best_optimum(posterior):
        subject, passed, finding = starts_check(optimum)
        yield Check(subject, "passed" if passed else "failed", finding)
        return
    rows = [row for name, row in summary["parameters"].items() if row["sd"] or name in posterior.origin.bounds]
    size = min((row.get(column) or 0.0 for row in rows for column in ("ess", "ess_tail") if column in row), default=0)
    needed = least_ess(posterior) if posterior.is_weighted else LEAST_CHAIN_ESS
    finding = f"At its weakest the sample is worth {size:,.0f} independent draws, and {needed:.0f} are needed."
    yield Check("Sample size", "passed" if size >= needed else "failed", finding)
    if not posterior.is_weighted:
        r_hat = max((row.get("r_hat") or float("inf") for row in rows), default=float("inf"))
        finding = f"The largest R-hat is {r_hat:.3f}, and it should be under {LARGEST_R_HAT}."
        yield Check("Convergence of the chains", "passed" if r_hat <= LARGEST_R_HAT else "failed", finding)


def _own_checks(posterior: Posterior) -> Iterator[Check]:
    """The sampler's, each as the first seed that failed it found, or else the first of all."""
    for found in zip(*(ending.checks for ending in posterior.endings), strict=False):
        failed = [check for check in found if not check["passed"]]
        shown, count = (failed or found)[0], len(found)
        others = f" It failed in {len(failed)} of {count} seeds." if failed else f" All {count} seeds passed."
        yield Check(shown["subject"], "failed" if failed else "passed", shown["finding"] + others * (count > 1))


def _seeds_agree(posterior: Posterior) -> Check:
    subject, count = "Agreement between seeds", len(posterior.seeds)
    if count < 2:
        finding = "There is one seed only, so a missed mode could go unseen. Run more with `--seeds 1-4`."
        return Check(subject, "skipped", finding)
    estimates = {name: estimate(posterior, name) for name in posterior.origin.quantities}
    if apart := [name for name, each in estimates.items() if each.seeds_disagree or each.widens_with_tolerance]:
        return Check(subject, "failed", f"The seeds disagree on {listed(apart)}.")
    return Check(subject, "passed", f"{count:,} independent runs agree to within Monte Carlo error.")


def learned(posterior: Posterior, free: Sequence[Quantity]) -> Check:
    subject = "Information in the data"
    if changed := [quantity.name for quantity in free if not quantity.resembles_prior]:
        return Check(subject, "passed", f"The posterior differs from the prior for {listed(changed)}.")
    cause = "The data, as the model uses them, say"
    if any(posterior.tolerances):
        cause = "Either the tolerance is too large, or the data and their summaries say"
    finding = (
        f"The posterior is still close to the prior, for each parameter taken alone. {cause} little about these "
        "parameters."
    )
    return Check(subject, "failed", finding, warns=True)


def fits(replicates: Replicates, way_to_checks: str = "See") -> Check:
    subject = "Fit to the data"
    if replicates.obstacle:
        return Check(subject, "skipped", replicates.obstacle)
    sets = f"{replicates.count:,} data sets simulated from the posterior"
    if misfits := replicates.misfits:
        finding = (
            f"The model does not reproduce the data: they are more extreme than all {sets}. {way_to_checks} the "
            f"predictive checks of {listed(misfits)}, and question the model and the prior."
        )
        return Check(subject, "failed", finding, warns=True)
    return Check(subject, "passed", f"No clear misfit against {sets}. That does not prove the model right.")


def _is_of_summaries(posterior: Posterior, replicates: Replicates) -> bool:
    compared = posterior.origin.labels.get("summary") or (posterior.endings[0].evidence_basis or {}).get("summaries")
    if isinstance(compared, list):
        columns = posterior.seeds[0].groups.get("observed_data", {}).values()
        return len(compared) < max((np.isfinite(column).sum() for column in columns), default=0)
    return posterior.origin.algorithm in _STEERED and replicates.steers_to_summaries


def _approximations(posterior: Posterior, summary: Mapping[str, Any], replicates: Replicates) -> Iterator[str]:
    algorithm, tolerance = posterior.origin.spec["algorithm"], summary["tolerance"]
    if tolerance:
        yield (
            f"This is an ABC posterior at tolerance {tolerance:.4g}. It is an approximation, usually wider than the "
            "exact posterior, and its error was not measured. See whether it still moves at a smaller tolerance."
        )
    if "starts" in summary:
        yield "Where this page shows a posterior, that is the normal approximation at the maximum, and not a sample."
    if algorithm.get("adjust"):
        yield "The draws were adjusted by regression, which assumes that its fit holds near the data."
    basis = posterior.endings[0].evidence_basis or {}
    synthetic = algorithm["name"] == "synthetic_likelihood" or basis.get("likelihood") == "synthetic"
    remarks = (remark for ending in posterior.endings for remark in (*ending.notes, *ending.warnings))
    if synthetic and not any(remark.startswith((NEAR_NORMAL, FAR_FROM_NORMAL)) for remark in remarks):
        yield "A synthetic likelihood takes the summaries to be normally distributed. That was not checked."
    if synthetic or _is_of_summaries(posterior, replicates):
        yield "The data entered through their summaries alone. Whatever else they say about the parameters is unused."
    if algorithm["name"] == "learned_likelihood":
        yield (
            "The likelihood was learned from simulations. The ESS and the MCSE allow for the spread between its fits, "
            "but not for an error that they all share. See whether the posterior still moves with a larger budget."
        )
    if algorithm["name"] == "piecewise_abc":
        yield "`piecewise_abc` multiplies estimated densities, even at tolerance 0. Their bias was not measured."
    if algorithm["name"] == "mcwm":
        yield "`mcwm` is approximate. Its bias falls as `group_size` grows, and was not measured."


def _prior_cautions(free: Sequence[Quantity]) -> Iterator[str]:
    unchanged = [quantity.name for quantity in free if quantity.resembles_prior]
    if 0 < len(unchanged) < len(free):
        yield f"The posterior is still close to the prior for {listed(unchanged)}, so what it says there was assumed."
    if pressed := [f"{each.name} at {bound:.12g}" for each in free if (bound := each.pressed_bound) is not None]:
        yield f"The posterior presses against a bound of the prior: {listed(pressed)}. Widen any that was arbitrary."


def judge(
    posterior: Posterior,
    summary: Mapping[str, Any],
    quantities: Sequence[Quantity],
    replicates: Replicates,
    unfinished: Sequence[int],
) -> Verdict:
    free = [quantity for quantity in quantities if quantity.bounds]
    checks = [
        _finished(summary, unfinished),
        *_sample_checks(posterior, summary),
        *_own_checks(posterior),
        _seeds_agree(posterior),
        *([] if "starts" in summary else [learned(posterior, free)]),
        fits(replicates),
    ]
    failed = [check for check in checks if check.outcome == "failed"]
    warnings = [*summary["warnings"], *(check.finding for check in failed if check.warns)]
    cautions = [*_approximations(posterior, summary, replicates), *_prior_cautions([] if "starts" in summary else free)]
    cautions += [f"{each.subject} was not checked. {each.finding}" for each in checks if each.outcome == "skipped"]
    return Verdict(checks, warnings or [check.finding for check in failed], cautions)
