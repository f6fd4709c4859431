"""The part of the page that tells of one posterior."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import yaml

from abcsmc.analysis.maximum import best_optimum
from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.report import maximum_plots, posterior_plots, sampling_plots, time_plots, vector_plots
from abcsmc.analysis.report.markup import Html, bullets, join, listing, prose, table, tag
from abcsmc.analysis.report.network_diagram import network_diagram
from abcsmc.analysis.report.quantities import Quantity
from abcsmc.analysis.report.replicates import Replicates
from abcsmc.analysis.report.sheet import Plot
from abcsmc.analysis.report.verdict import Verdict
from abcsmc.analysis.report.wording import counted, listed, rounded
from abcsmc.analysis.summary_table import maximum_facts, summary_cells
from abcsmc.priors.vectors import is_element
from abcsmc.results.format import FROM, Origin
from abcsmc.text import duration, figure

Publisher = Callable[[Plot], Html]

_COLUMNS = {
    "median": "Median",
    "q2.5": "2.5%",
    "q97.5": "97.5%",
    "mean": "Mean",
    "sd": "SD",
    "ess": "ESS",
    "mcse": "MCSE",
    "ess_tail": "Tail ESS",
    "r_hat": "R-hat",
}
_MARKS = {"passed": "✓ Passed.", "failed": "✗ Failed.", "skipped": "– Not checked."}
_MOST_SPEC_CHARACTERS = 20_000


class Section(NamedTuple):
    title: str
    body: Html


class Fit(NamedTuple):
    """One posterior, with all that has been worked out about it."""

    posterior: Posterior
    summary: Mapping[str, Any]
    quantities: Sequence[Quantity]
    replicates: Replicates
    verdict: Verdict


def facts_line(summary: Mapping[str, Any]) -> str:
    facts = [
        summary["algorithm"],
        counted(len(summary["seeds"]), "seed"),
        counted(summary["simulations"], "simulation"),
        duration(summary["seconds"]),
    ]
    if summary["tolerance"] is not None:
        facts.append(f"tolerance {summary['tolerance']:.4g}")
    if summary["log_evidence"] is not None:
        facts.append(f"log evidence {evidence_text(summary)}")
    return " · ".join([*facts, *maximum_facts(summary)])


def evidence_text(summary: Mapping[str, Any]) -> str:
    return f"{summary['log_evidence']:.2f} ± {figure(summary['log_evidence_error'], 2)}".replace("-", "−")


def verdict_box(headline: str, warnings: Sequence[str], cautions: Sequence[str]) -> Html:
    parts = [tag("strong", headline), *([bullets(warnings)] if warnings else [])]
    if cautions:
        parts += [tag("p", "Bear in mind:"), bullets(cautions)]
    return tag("div", *parts, class_="verdict warned" if warnings else "verdict")


def checks_table(verdict: Verdict) -> Html:
    rows = [
        (subject, join([tag("span", _MARKS[outcome], class_=f"mark {outcome}"), " ", prose(finding)]))
        for subject, outcome, finding, _ in verdict.checks
    ]
    return table((), rows, "facts")


def _cell(column: str, row: Mapping[str, Any]) -> str:
    if (value := row.get(column)) is None:
        return "–"
    if column == "r_hat":
        return f"{value:.3f}"
    if column in ("ess", "ess_tail"):
        return f"{value:,.0f}"
    if column in ("sd", "mcse"):
        return rounded(value, 0, 3 if column == "sd" else 2)
    return rounded(value, row["q97.5"] - row["q2.5"], 3)


def summary_table(summary: Mapping[str, Any]) -> Html:
    if "starts" in summary:
        header, cells = summary_cells(summary)
        return join([table(["Quantity", *header[1:]], cells), tag("div", bullets(summary["notes"]), class_="aside")])
    rows = summary["parameters"]
    columns = [column for column in _COLUMNS if any(column in row for row in rows.values())]
    reading = (
        "The 95% interval runs from the 2.5% to the 97.5% quantile. ESS is how many independent draws the sample "
        "is worth. MCSE is the Monte Carlo error of the mean: digits finer than that are noise."
    )
    body = ([name, *(_cell(column, row) for column in columns)] for name, row in rows.items())
    notes = [tag("div", bullets(summary["notes"]), class_="aside")] if summary["notes"] else []
    return join(
        [
            table(["Quantity", *(_COLUMNS[column] for column in columns)], body),
            tag("p", reading, class_="aside"),
            *notes,
        ]
    )


def _cut(text: str) -> str:
    more = "\n… (the result file holds the rest)" if len(text) > _MOST_SPEC_CHARACTERS else ""
    return text[:_MOST_SPEC_CHARACTERS] + more


def resolved_spec(origin: Origin) -> Html:
    """Of a smoothed prior only its source is shown, since its numbers would fill the page."""
    prior = {name: entry["path"] if name == FROM else entry for name, entry in origin.spec["prior"].items()}
    spec = origin.spec | {"prior": prior}
    return listing(_cut(yaml.safe_dump(spec, sort_keys=False, allow_unicode=True, default_flow_style=None, width=70)))


def typed_spec(origin: Origin) -> Html:
    return join(
        [tag("p", "As it was typed, before any sweep or ", tag("code", "--set"), ":"), listing(_cut(origin.spec_text))]
    )


def _spec(posterior: Posterior, with_typed: bool) -> Html:
    origin = posterior.origin
    facts = [
        ("Seeds", listed([ending.seed for ending in posterior.endings])),
        ("Software", ", ".join(f"{name} {version}" for name, version in origin.versions.items())),
        ("Hash of the data", origin.data_hash[:16]),
        *([("Hash of the model", origin.model_hash[:16])] if origin.model_hash else []),
    ]
    typed = typed_spec(origin) if with_typed and origin.spec_text else ""
    return join(
        [typed, tag("p", "As it was run, with every default:"), resolved_spec(origin), table((), facts, "facts")]
    )


def sections_of(
    fit: Fit, publish: Publisher, predictive: Iterable[Plot | None], with_typed_spec: bool
) -> Iterator[Section]:
    """`predictive` has the figures of the data among simulated ones."""
    posterior, quantities, obstacle = fit.posterior, fit.quantities, fit.replicates.obstacle

    def figures(plots: Iterable[Plot | None]) -> Html:
        return join(publish(plot) for plot in plots if plot)

    yield Section("Checks", checks_table(fit.verdict))
    if diagram := network_diagram(posterior.origin.spec["model"]):
        yield Section("Model", publish(diagram))
    if lines := posterior.origin.what_was_read:
        yield Section("What was read", join(tag("p", prose(line)) for line in lines))
    yield Section("Estimates", summary_table(fit.summary))
    if optimum := best_optimum(posterior):
        yield Section("Maximum", figures([maximum_plots.starts(optimum), maximum_plots.profiles(optimum)]))
    if quantities:
        singles = [quantity for quantity in quantities if not is_element(quantity.name)]
        marginals = posterior_plots.prior_and_posterior(singles or quantities)
        vectors = vector_plots.vectors(posterior, {quantity.name: quantity for quantity in quantities})
        title = "Normal approximation" if optimum else "Posterior"
        yield Section(title, figures([marginals, vectors, posterior_plots.pairs(posterior, quantities)]))
    if states := time_plots.states(posterior):
        yield Section("Hidden states", publish(states))
    note = tag("p", "The fit to the data was not checked. ", prose(obstacle)) if obstacle else ""
    yield Section("Predictive checks", join([note, figures(predictive)]))
    sampling = [sampling_plots.seeds(posterior, quantities), sampling_plots.chains(posterior, quantities)]
    if body := not optimum and figures([*sampling, sampling_plots.progress(posterior)]):
        yield Section("Sampling", body)
    yield Section("Spec", _spec(posterior, with_typed_spec))
