"""The part of a sweep's page that compares its variants."""

from collections.abc import Mapping, Sequence
from typing import Any

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.report import sweep_plots
from abcsmc.analysis.report.markup import Html, bullets, join, prose, table, tag
from abcsmc.analysis.report.sections import Publisher, evidence_text, verdict_box
from abcsmc.analysis.report.sweep_plots import MOST_VARIANTS, Run, label_of
from abcsmc.analysis.report.verdict import Verdict
from abcsmc.analysis.report.wording import counted, listed
from abcsmc.analysis.summary import gathered
from abcsmc.text import duration, figure

_MOST_ROWS = 1000
_MOST_REMARKS = 10


def _named(labels: Sequence[str]) -> str:
    return " or ".join(labels) if len(labels) < 3 else counted(len(labels), "variant")


def _some(remarks: Sequence[str]) -> list[str]:
    more = len(remarks) - _MOST_REMARKS
    return [*remarks[:_MOST_REMARKS], *([f"And {more:,} more."] if more > 0 else [])]


def sweep_verdict(
    runs: Sequence[Run], verdicts: Sequence[Verdict], absent: Sequence[str]
) -> tuple[str, list[str], Html]:
    """The headline, the warnings and their box. `verdicts` are those of the first variants."""
    warnings = [f"These variants have no results yet: {listed(absent)}. See `abcsmc status`."] if absent else []
    warnings += gathered((label_of(run), message) for run in runs for message in run["warnings"])
    skipped: dict[str, list[str]] = {}
    for run, verdict in zip(runs, verdicts, strict=False):
        for check in (check for check in verdict.checks if check.outcome == "skipped"):
            skipped.setdefault(check.subject, []).append(label_of(run))
    cautions = [f"{subject} was not checked for {_named(labels)}." for subject, labels in skipped.items()]
    if unjudged := len(runs) - len(verdicts):
        cautions.append(f"The last {unjudged:,} variants have had only the checks of `abcsmc summary`.")
    if warnings:
        troubled = sum(bool(run["warnings"]) for run in runs) + len(absent)
        headline = f"Do not rely on all of this yet: warnings for {troubled:,} of {len(runs) + len(absent):,} variants"
    else:
        headline = f"No warnings in {counted(len(runs), 'variant')}" + ", but not every check was made" * bool(cautions)
    if any(run["tolerance"] for run in runs):
        cautions.append("A variant with a tolerance above 0 has an ABC posterior, whose error was not measured.")
    cautions.append("Each variant was checked alone. Its own section says what else to bear in mind.")
    return headline, warnings, verdict_box(headline, _some(warnings), cautions)


def overview(runs: Sequence[Run]) -> Html:
    def label(index: int, run: Run) -> str:
        # Long labels may break between their keys.
        text = label_of(run).replace(",", ", ")
        return tag("a", text, href=f"#variant-{index + 1}") if index < MOST_VARIANTS else text

    header = ["Variant", "Warnings", "Tolerance", "Simulations", "Time", "Least ESS", "ESS/s", "Log evidence"]
    rows = (
        [
            label(index, run),
            tag("span", str(len(run["warnings"])), class_="mark failed" * bool(run["warnings"])),
            figure(run["tolerance"]),
            f"{run['simulations']:,}",
            duration(run["seconds"]),
            figure(run["effective_draws"], 1),
            figure(run["effective_draws_per_second"], 3),
            "-" if run["log_evidence"] is None else evidence_text(run),
        ]
        for index, run in enumerate(runs[:_MOST_ROWS])
    )
    reading = "ESS is how many independent draws a sample is worth. Not all evidences can be compared: see below."
    if len(runs) > _MOST_ROWS:
        reading += f" These are the first {_MOST_ROWS:,} variants, and `abcsmc compare` lists them all."
    return join([table(header, rows), tag("p", prose(reading), class_="aside")])


def comparison_figures(
    variants: Sequence[Posterior], runs: Sequence[Run], comparison: Mapping[str, Any], publish: Publisher
) -> Html:
    rankings = comparison["rankings"]
    plots = sweep_plots.posteriors(variants, runs), sweep_plots.efficiency(runs), sweep_plots.evidence(rankings, runs)
    # A ranking's broadest caveats come last, and must survive the cut.
    notes = dict.fromkeys(note for ranking in rankings for note in reversed(ranking["notes"]))
    remarks = [*notes, *comparison["not_ranked"]]
    parts = [publish(plot) for plot in plots if plot]
    if remarks and any(run["log_evidence"] is not None for run in runs):
        parts.append(tag("div", tag("p", "About the evidence:"), bullets(_some(remarks)), class_="aside"))
    return join(parts)
