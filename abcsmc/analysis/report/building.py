"""Putting the page together, and writing it and its figures beside the results."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from abcsmc.analysis.comparison import compare_posteriors
from abcsmc.analysis.posterior import Posterior, load_posterior, load_posteriors
from abcsmc.analysis.reference.summaries import all_warnings, shared_remarks, summaries_of
from abcsmc.analysis.reference.tables import heading
from abcsmc.analysis.report import data_plots, sweeps
from abcsmc.analysis.report.markup import Html, document, join, prose, tag
from abcsmc.analysis.report.opening import opening_paragraphs
from abcsmc.analysis.report.outlook import outlook_of
from abcsmc.analysis.report.outlook_sections import outlook_sections
from abcsmc.analysis.report.quantities import quantities_of
from abcsmc.analysis.report.reference_sections import reference_sections
from abcsmc.analysis.report.replicates import Replicates, replicate
from abcsmc.analysis.report.sections import (
    Fit,
    Section,
    checks_table,
    facts_line,
    sections_of,
    summary_table,
    typed_spec,
    verdict_box,
)
from abcsmc.analysis.report.sheet import FIGURE_NAMES, FORMATS, OBSERVABLE_FIGURE, Plot
from abcsmc.analysis.report.sweep_plots import MOST_VARIANTS, label_of
from abcsmc.analysis.report.verdict import judge
from abcsmc.analysis.report.wording import counted
from abcsmc.analysis.summary import SUMMARY_GROUPS, summarise
from abcsmc.errors import InputError
from abcsmc.execution.folders import known_tasks, prepare_folder
from abcsmc.files import replacing
from abcsmc.results.format import MERGED_FILE
from abcsmc.results.reading import result_places
from abcsmc.results.reference import read_reference, reference_places
from abcsmc.version import __version__

MOST_ILLUSTRATED = 6
# Once a sweep's page is this large, its other variants get no figures.
_PAGE_BYTES = 3_000_000


class Report(NamedTuple):
    page: Path
    figures: Path
    headline: str
    warnings: Sequence[str]


class _Gallery:
    """A folder of figures. Those of an earlier report go, since one left over would pass for a current one."""

    def __init__(self, folder: Path, page: Path) -> None:
        self._folder, self._root = folder, page.parent
        for name in (*FIGURE_NAMES, *(path.stem for path in folder.glob(f"{OBSERVABLE_FIGURE}_[0-9]*"))):
            for suffix in FORMATS:
                (folder / f"{name}.{suffix}").unlink(missing_ok=True)

    def __call__(self, plot: Plot) -> Html:
        return plot.publish(self._folder, self._root)


def _unfinished_seeds(posterior: Posterior) -> list[int]:
    place = posterior.place
    if place.is_file() and place.name != MERGED_FILE:
        return []
    asked = known_tasks(place.parent if place.is_file() else place).get("", [])
    return sorted({task.seed for task in asked} - {ending.seed for ending in posterior.endings})


def _examine(posterior: Posterior, summary: Mapping[str, Any], replicates: Replicates) -> Fit:
    quantities = quantities_of(posterior, summary)
    verdict = judge(posterior, summary, quantities, replicates, _unfinished_seeds(posterior))
    return Fit(posterior, summary, quantities, replicates, verdict)


def _verdict_of(fit: Fit) -> Html:
    return verdict_box(fit.verdict.headline, fit.verdict.warnings, fit.verdict.cautions)


def _page(title: str, lead: str, verdict: Html, sections: Iterable[Section]) -> str:
    named = {section.title.lower().replace(" ", "-"): section for section in sections}
    return document(
        f"{title}: abcsmc report",
        tag("h1", title),
        tag("p", lead, class_="lead"),
        verdict,
        tag("nav", *(tag("a", section.title, href=f"#{name}") for name, section in named.items())),
        *(tag("section", tag("h2", section.title), section.body, id=name) for name, section in named.items()),
        tag("p", f"Made by abcsmc {__version__}. Each figure is also saved as a PDF, beside its PNG.", class_="aside"),
    )


def _single(path: Path, page: Path, figures: Path, seconds: float, steps: int | None = None) -> tuple[str, Report]:
    posterior = load_posterior(path)
    fit = _examine(posterior, summarise(posterior), replicate(posterior, seconds))
    gallery, predictive = _Gallery(figures, page), list(filter(None, data_plots.predictive(posterior, fit.replicates)))
    top, front, remarks = (
        _verdict_of(fit),
        list[Section](),
        ["No forecast was made, as the data have no times."] * bool(steps),
    )
    if outlook := outlook_of(posterior, fit.replicates, steps):
        series = next((plot for plot in predictive if plot.sheet.name == "predictive_series"), None)
        front, predictive = (
            list(outlook_sections(outlook, series, gallery)),
            [each for each in predictive if each is not series],
        )
        top = join([tag("div", *(tag("p", text) for text in opening_paragraphs(outlook)), class_="opening"), top])
        remarks = list(outlook.remarks) if steps or outlook.baseline else []
    sections = [*front, *sections_of(fit, gallery, predictive, with_typed_spec=True)]
    text = _page(posterior.title, facts_line(fit.summary), top, sections)
    return text, Report(page, figures, fit.verdict.headline, [*fit.verdict.warnings, *remarks])


def _variant(posterior: Posterior, run: Mapping[str, Any], page: Path, seconds: float | None) -> tuple[Fit, Html]:
    """With figures only if it is given time to simulate."""
    if seconds is None:
        advice = "In a large sweep only the first variants get figures. Run `abcsmc report` on this one's folder."
        fit = _examine(posterior, run, Replicates(obstacle=advice))
        parts = [checks_table(fit.verdict), summary_table(run)]
    else:
        posterior = load_posterior(posterior.place)
        fit = _examine(posterior, run, replicate(posterior, seconds))
        predictive = data_plots.predictive(posterior, fit.replicates)
        sections = sections_of(fit, _Gallery(posterior.place / "figures", page), predictive, with_typed_spec=False)
        parts = [join([tag("h4", section.title), section.body]) for section in sections]
    return fit, join([tag("p", facts_line(run), class_="lead"), _verdict_of(fit), *parts])


def _sweep(path: Path, page: Path, figures: Path, seconds: float) -> tuple[str, Report]:
    variants = load_posteriors(path, SUMMARY_GROUPS)
    comparison = compare_posteriors(variants)
    runs, verdicts = comparison["runs"], []
    parts: list[Html] = []
    for index, posterior in enumerate(variants[:MOST_VARIANTS]):
        illustrated = index < MOST_ILLUSTRATED and sum(map(len, parts)) < _PAGE_BYTES
        fit, body = _variant(posterior, runs[index], page, seconds if illustrated else None)
        runs[index] = runs[index] | {"warnings": fit.verdict.warnings}
        verdicts.append(fit.verdict)
        parts.append(tag("article", tag("h3", label_of(runs[index])), body, id=f"variant-{index + 1}"))
    if len(variants) > MOST_VARIANTS:
        parts.append(tag("p", prose("For any other variant, run `abcsmc report` on its folder.")))
    present = {posterior.place.name for posterior in variants}
    absent = [label for label in known_tasks(path) if label and label not in present]
    headline, warnings, verdict = sweeps.sweep_verdict(runs, verdicts, absent)
    sections = [
        Section("Overview", sweeps.overview(runs)),
        Section("Comparison", sweeps.comparison_figures(variants, runs, comparison, _Gallery(figures, page))),
        Section("Variants", join(parts)),
    ]
    origin, one_study = variants[0].origin, len({posterior.origin.name for posterior in variants}) == 1
    if one_study and origin.spec_text:
        sections.append(Section("Spec", typed_spec(origin)))
    lead = f"{counted(len(runs), 'variant')} · {counted(sum(run['simulations'] for run in runs), 'simulation')}"
    text = _page(origin.name if one_study else path.resolve().name, lead, verdict, sections)
    return text, Report(page, figures, headline, warnings)


def _reference(path: Path, page: Path, figures: Path, seconds: float) -> tuple[str, Report]:
    """Nothing is simulated: the result holds its own checks."""
    if (places := reference_places(path)) != [path]:
        raise InputError(f"{path} is a sweep of reference tables. Report on one variant, such as {places[0]}.")
    result = read_reference(path)
    warnings, sections = all_warnings(result), reference_sections(path, result, _Gallery(figures, page))
    headline = counted(len(warnings), "warning") if warnings else "No warnings"
    verdict = verdict_box(headline, warnings, shared_remarks(result)[1])
    text = _page(result.title, heading(summaries_of(result)), verdict, sections)
    return text, Report(page, figures, headline, warnings)


def write_report(path: Path, seconds: float, steps: int | None = None) -> Report:
    """`seconds` bounds the simulation for each posterior's predictive checks. `steps` are the forecast's."""
    build: Callable[[Path, Path, Path, float], tuple[str, Report]]
    build = _reference if reference_places(path) else _single if result_places(path) == [path] else _sweep
    if build is _single:
        build = partial(_single, steps=steps)
    elif steps:
        raise InputError(f"--steps is for one fit of a model with hidden states. Give one such folder in {path}.")
    # A report on one seed must not replace the report on them all.
    prefix = f"{path.stem}-" if path.is_file() and path.name != MERGED_FILE else ""
    folder = path.parent if path.is_file() else path
    try:
        prepare_folder(folder)
    except InputError:
        raise InputError(f"the report cannot be written to {folder}. Copy the results to a folder of yours.") from None
    text, report = build(path, folder / f"{prefix}report.html", folder / f"{prefix}figures", seconds)
    with replacing(report.page) as aside:
        aside.write_text(text, encoding="utf-8")
    return report
