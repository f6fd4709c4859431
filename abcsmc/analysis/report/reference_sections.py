"""The part of the page that tells of a reference table's result."""

from collections.abc import Iterator
from pathlib import Path

from abcsmc.analysis.reference import tables
from abcsmc.analysis.reference.summaries import summaries_of
from abcsmc.analysis.report import reference_plots
from abcsmc.analysis.report.markup import Html, join, listing, table, tag
from abcsmc.analysis.report.sections import Publisher, Section
from abcsmc.analysis.report.sheet import Plot
from abcsmc.analysis.summary_table import summary_cells
from abcsmc.results.reference import ReferenceResult, read_training

_MOST_DATASETS, _MOST_SPEC_CHARACTERS = 1000, 20_000


def reference_sections(place: Path, result: ReferenceResult, publish: Publisher) -> Iterator[Section]:
    entries, outline, validation = summaries_of(result), result.outline, result.training["validation"]
    samples, thetas = (
        [arrays[f"{kind}/{model}"] for model in range(len(outline.models))]
        for kind in ("sample", "theta")
        for arrays in [read_training(place, kind)]
    )

    def drawn(plot: Plot | None) -> Html:
        return publish(plot) if plot else Html()

    def shown(*parts: tables.Cells) -> Html:
        return join(table(*cells) for cells in parts if cells[1])

    if result.labels:
        answers = shown(tables.dataset_cells(entries[:_MOST_DATASETS]))
    else:
        answers = shown(*[tables.model_cells(entries[0])] if outline.chooses else (), summary_cells(entries[0]))
    yield Section("Results", join([answers, drawn(reference_plots.posteriors(result, thetas))]))
    yield Section("Fit", drawn(reference_plots.among_simulations(result, samples)))
    parts = [
        shown(tables.recovery_cells(validation["parameters"])),
        drawn(reference_plots.recovery(validation["parameters"])),
    ]
    if outline.chooses:
        choice = tag("p", tables.error_line(validation)), shown(tables.confusion_cells(validation))
        parts[:0] = [*choice, drawn(reference_plots.confusion(validation))]
    yield Section("Cross-validation", join(parts))
    importance, chosen = result.training["importance"], {entry.get("model", "") for entry in entries}
    subjects = {"The choice": importance["choice"]} | {
        f"{model}: {name}" if model else name: shares
        for model, own in importance["parameters"].items()
        if model in chosen
        for name, shares in own.items()
    }
    if plot := reference_plots.importance(subjects):
        yield Section("Summaries", publish(plot))
    yield Section("Spec", listing(result.training["spec_text"][:_MOST_SPEC_CHARACTERS]))
