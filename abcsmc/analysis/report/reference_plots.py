"""The figures of a reference table's result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from scipy.linalg import eigh

from abcsmc.analysis.report.sheet import BLUE, COLOURS, GREY, INK, MID_BLUE, PALE, VERMILION, Plot, Sheet, plain
from abcsmc.arrays import Floats
from abcsmc.reference.outliers import normal_scores
from abcsmc.results.reference import ReferenceResult

_MOST_PANELS, _MOST_POINTS, _MOST_NAMED = 12, 700, 8
_RIDGE = 0.01


def _axes_of(samples: Sequence[Floats]) -> tuple[Floats, list[str]]:
    """Two directions: those that part the models best, and then those in which the simulations spread most."""
    pooled = np.concatenate(samples)
    spread = np.atleast_2d(np.cov(pooled, rowvar=False))
    offsets = np.array([own.mean(axis=0) for own in samples]) - pooled.mean(axis=0)
    parting = eigh(offsets.T @ offsets, spread + _RIDGE * np.eye(len(spread)))[1][:, ::-1][:, : len(samples) - 1]
    names = [f"discriminant axis {i + 1}" for i in range(parting.shape[1])] + [f"principal axis {i}" for i in (1, 2)]
    return np.column_stack([parting, eigh(spread)[1][:, ::-1]])[:, :2], names[:2]


def among_simulations(result: ReferenceResult, samples: Sequence[Floats]) -> Plot:
    outline, pooled = result.outline, np.concatenate(samples)
    marks = [
        (COLOURS[i % len(COLOURS)], "o", plain(name or "simulations", 14)) for i, name in enumerate(outline.models)
    ]
    key = [(Line2D([], [], color=colour, marker=mark, linestyle=""), name) for colour, mark, name in marks[:7]]
    key.append((Line2D([], [], color=INK, marker="X", linestyle=""), "data"))
    sheet = Sheet("among_simulations", 1, columns=1, height=3.6, key=key)
    points, data, names = list(samples), result.observed, outline.summaries
    if len(names) > 2:
        points = [normal_scores(pooled, own) for own in samples]
        directions, names = _axes_of(points)
        points, data = [own @ directions for own in points], normal_scores(pooled, data) @ directions
    axes = sheet.panel("The data among the simulations", names[0], names[1] if len(names) > 1 else "simulations")
    for own, (colour, _, _) in zip(points, marks, strict=True):
        if len(names) > 1:
            axes.scatter(own[:_MOST_POINTS, 0], own[:_MOST_POINTS, 1], s=5, color=colour, alpha=0.45, linewidths=0)
        else:
            axes.hist(own[:, 0], np.histogram_bin_edges(pooled, 40).tolist(), histtype="step", color=colour)
    data = data if len(names) > 1 else np.column_stack([data, np.zeros(len(data))])
    colours = [VERMILION if answer["outside"] else INK for answer in result.answers]
    axes.scatter(
        data[:, 0], data[:, 1], s=50, marker="X", c=colours, edgecolors="w", linewidths=0.6, zorder=3, clip_on=False
    )
    for label, point in zip(result.labels or () if len(data) <= _MOST_NAMED else (), data, strict=False):
        axes.annotate(plain(label, 20), point, xytext=(5, 4), textcoords="offset points", fontsize=7.5, color=INK)
    caption = "Each cross is a data set, and should lie among the simulations. A red one is outside them"
    return Plot(sheet, "The data among the simulations", f"{caption}, though perhaps in a direction that is not drawn.")


def confusion(validation: Mapping[str, Any]) -> Plot:
    sheet, names = Sheet("confusion", 2, height=2.8, left=0.95), [plain(name, 11) for name in validation["confusion"]]
    counts = np.array([list(row.values()) for row in validation["confusion"].values()])
    shares = counts / counts.sum(axis=1, keepdims=True).clip(1)
    axes = sheet.panel("Confusion", "chosen model", "true model")
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    axes.set_xticks(range(len(names)), names)
    axes.set_yticks(range(len(names)), names)
    for (row, column), share in np.ndenumerate(shares) if len(names) <= _MOST_NAMED else ():
        axes.text(
            column, row, f"{share:.0%}", ha="center", va="center", fontsize=7.5, color="w" if share > 0.6 else INK
        )
    axes = sheet.panel("Reliability", "stated probability", "share that were true")
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    axes.plot(
        *([each[key] for each in validation["reliability"]] for key in ("stated", "true")), "o-", color=BLUE, ms=3
    )
    caption = (
        "On held-out rows, which model was chosen, and how often a model with a stated probability was the true one."
    )
    return Plot(sheet, "Telling the models apart", f"{caption} Honest probabilities follow the diagonal.")


def recovery(by_model: Mapping[str, Mapping[str, Any]]) -> Plot | None:
    found = [(f"{model}: {name}" if model else name, own[name]) for model, own in by_model.items() for name in own]
    if not (found := found[: 2 * _MOST_PANELS]):
        return None
    sheet = Sheet("recovery", 1 + len(found))
    axes = sheet.panel("Coverage of each", "interval, %", "holds the truth, %")
    axes.plot([40, 100], [40, 100], color=GREY, linewidth=0.8)
    for coverage in (own["coverage"] for _, own in found):
        axes.plot(
            list(map(int, coverage)), [100 * share for share in coverage.values()], "o-", color=BLUE, ms=2, lw=0.6
        )
    for title, own in found:
        axes = sheet.panel(title, f"truth (error {own['prediction_error']:.2f})", "posterior mean")
        axes.scatter(own["truth"], own["mean"], s=5, color=BLUE, alpha=0.6, linewidths=0)
        axes.plot(*[[min(own["truth"]), max(own["truth"])]] * 2, color=GREY, linewidth=0.8)
    return Plot(
        sheet, "Held-out rows", "Each row stood in for the data. The nearer to the diagonal, the more is learned."
    )


def importance(subjects: Mapping[str, Mapping[str, float]]) -> Plot | None:
    if not (found := [each for each in subjects.items() if len(each[1]) > 1][:_MOST_PANELS]):
        return None
    sheet = Sheet("importance", len(found), left=0.9)
    for title, shares in found:
        axes = sheet.panel(title, "share of what is learned")
        axes.barh(range(len(shares)), list(shares.values()), color=BLUE)
        axes.set_yticks(range(len(shares)), [plain(name, 12) for name in shares])
        axes.invert_yaxis()
    return Plot(sheet, "The summaries that matter", "Summaries that say the same thing share the credit for it.")


def posteriors(result: ReferenceResult, thetas: Sequence[Floats]) -> Plot | None:
    """Of one data set against the table's rows, or of many as intervals."""
    names = result.outline.parameters
    if not (shown := [n for n in names if any(n in each["parameters"] for each in result.answers)][:_MOST_PANELS]):
        return None
    sheet = Sheet("prior_posterior", len(shown))
    for name in shown:
        if len(result.answers) > 1:
            rows = [each["parameters"][name] for each in result.answers if name in each["parameters"]]
            middle, low, high = np.transpose(sorted((row["median"], row["q2.5"], row["q97.5"]) for row in rows))
            axes = sheet.panel(name, "data sets, by their medians", whole="x")
            axes.vlines(np.arange(len(rows)) + 1, low, high, color=MID_BLUE)
            axes.plot(np.arange(len(rows)) + 1, middle, "o", color=BLUE, ms=2)
            continue
        model = result.outline.models.index(result.answers[0].get("model", ""))
        prior, draws = thetas[model][:, names.index(name)], result.draws[0, :, names.index(name)]
        axes, draws = sheet.panel(name, "", "density"), draws[~np.isnan(draws)]
        ends = np.r_[np.quantile(prior, [0.01, 0.99]), np.quantile(draws, [0.002, 0.998])]
        edges = np.histogram_bin_edges(ends, 40).tolist()
        axes.hist(prior, edges, density=True, color=PALE)
        axes.hist(draws, edges, density=True, color=BLUE, alpha=0.75)
    one, many = "The posterior is blue, and the table's rows are grey.", "Each data set's median and 95% interval."
    given = " They are given the chosen model." * result.outline.chooses
    return Plot(sheet, "Parameters", (many if len(result.answers) > 1 else one) + given)
