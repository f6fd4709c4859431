"""Rejection on a reference table: the nearest rows choose the model, and that model's nearest rows are its draws.

With `adjust`, the models' shares are corrected by a multinomial logistic regression on the gaps between the summaries
and the data, read where the gaps are 0 (Fagundes et al. 2007; Beaumont 2008).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from abcsmc.arrays import Floats, Integers
from abcsmc.expressions.graph import ONE, Node
from abcsmc.likelihoods.abc import distances
from abcsmc.likelihoods.abc.adjustment import Design, adjusted_columns, local_design
from abcsmc.likelihoods.abc.kernel import KERNELS, REACH
from abcsmc.numerics.weights import effective_size, systematic_resample
from abcsmc.reference.formulas import packed, unpacked, worked_out
from abcsmc.reference.logistic import fit_classes, predict_classes
from abcsmc.reference.table import Arrays, Choice, Draws, Outline, ReferenceTable, present, with_failures
from abcsmc.text import listed

_DEFAULT_PARTICLES = 1000
_SCALED_ROWS = 100_000

_LOGISTIC_RIDGE = 0.25  # a slope is a few log odds for each standard deviation of the accepted gaps
_ROWS_PER_COEFFICIENT = 5
_FEWEST_VALUES = 20  # a whole number with fewer is a category, and is not adjusted


def train_rejection(table: ReferenceTable, settings: Mapping[str, Any]) -> Arrays:
    """The rows themselves, and the scales of their distance. All models count alike towards those."""
    count = min(*table.outline.rows, _SCALED_ROWS // len(table.summaries))
    pooled = np.concatenate([own[np.linspace(0, len(own) - 1, count).astype(int)] for own in table.summaries])
    arrays = {"scales": np.ones(pooled.shape[1])}
    if settings["distance"] in ("scaled", "mahalanobis"):
        arrays["scales"] = distances.inverse(distances.spreads(pooled))
    if settings["distance"] == "wasserstein":  # the summaries are a sorted sample
        arrays["scales"] /= pooled.shape[1]
    if settings["distance"] == "mahalanobis":
        arrays["projection"] = distances.whitening(pooled * arrays["scales"])
    arrays |= {"summaries": np.concatenate(table.summaries), "formulas": packed(table.formulas)}
    for model, (theta, bounds) in enumerate(zip(table.theta, table.bounds, strict=True)):
        arrays |= {f"theta/{model}": theta, f"bounds/{model}": bounds}
    return arrays


class _Accepted(NamedTuple):
    rows: Integers
    distances: Floats
    weights: Floats
    tolerance: float


class Rejection:
    def __init__(self, outline: Outline, arrays: Arrays, settings: Mapping[str, Any]) -> None:
        self._outline, self._arrays, self._settings = outline, arrays, settings
        self._summaries, self._starts = arrays["summaries"], np.cumsum([0, *outline.rows])
        self._norm = 1 if settings["distance"] in ("manhattan", "wasserstein") else 2
        self._formulas = unpacked(arrays.get("formulas"))

    def _points(self, summaries: Floats) -> Floats:
        scaled = summaries * self._arrays["scales"]
        return scaled @ self._arrays["projection"].T if "projection" in self._arrays else scaled

    def _index(self, summaries: Floats) -> KDTree:
        return KDTree(self._points(summaries), leafsize=64, balanced_tree=False)

    @cached_property
    def _whole_index(self) -> KDTree:
        return self._index(self._summaries)

    def _accept(self, index: KDTree, summaries: Floats, own: int | None) -> _Accepted:
        """Rows that tie with the last are kept too. `own` is a row that serves as the data."""
        settings, point, is_held = self._settings, self._points(summaries), own is not None
        reach = REACH[KERNELS.index(settings["kernel"])]
        if settings["tolerance"] is None:
            usual = settings["particles"] or min(_DEFAULT_PARTICLES, index.n // 10)
            quota = max(1, round(settings["share"] * index.n) if settings["share"] else usual)
            radius = float(index.query(point, [min(quota + is_held, index.n)], p=self._norm)[0][0])
        else:
            radius = settings["tolerance"] * reach
        rows = np.sort(np.array(index.query_ball_point(point, radius * (1 + 1e-12), p=self._norm), np.int64))
        rows = rows[rows != own]
        lengths = np.linalg.norm(index.data[rows] - point, self._norm, axis=1)
        squares = (lengths * reach / (radius or 1.0)) ** 2
        kernels = {"epanechnikov": (1 - squares).clip(0), "gaussian": np.exp(-squares / 2)}
        weights = kernels.get(settings["kernel"], np.ones(len(rows)))
        weights = weights if weights.any() else np.ones(len(rows))  # all lie on the kernel's very edge
        return _Accepted(rows[weights > 0], lengths[weights > 0], weights[weights > 0], radius / reach)

    def _choice(self, summaries: Floats, own: int | None = None) -> Choice:
        accepted, count = self._accept(self._whole_index, summaries, own), len(self._outline.models)
        if not len(accepted.rows):
            return Choice(np.full(count, np.nan), np.full(count, np.nan))
        models = self._starts.searchsorted(accepted.rows, "right") - 1
        weights = accepted.weights / np.array(self._outline.rows)[models]
        shares = np.bincount(models, weights, count) / weights.sum()
        corrected, warnings, (found, classes) = shares.copy(), [], np.unique(models, return_inverse=True)
        if self._settings["adjust"] and len(found) > 1:
            gaps = self._points(self._summaries[accepted.rows] - summaries)
            design = local_design(gaps, accepted.distances, weights)
            if design.size < _ROWS_PER_COEFFICIENT * (needed := (design.gaps.shape[1] + 1) * (len(found) - 1)):
                warnings.append(
                    f"`adjust` left the models' shares as they were: about {design.size:.0f} rows are too few for "
                    f"{needed} coefficients. Keep more, or use fewer summaries."
                )
            elif design.gaps.shape[1]:
                centre = design.weights @ design.gaps
                fit = fit_classes(design.gaps - centre, classes, design.weights * design.size, _LOGISTIC_RIDGE)
                corrected[found] = predict_classes(fit, -centre)
        return Choice(with_failures(corrected, self._outline), shares, warnings)

    def choose(self, summaries: Floats) -> list[Choice]:
        return [self._choice(each) for each in summaries]

    def held_out_choices(self, rows: Sequence[Integers]) -> list[Floats]:
        return [
            np.array([self._choice(self._summaries[row], row).probabilities for row in own + start])
            for own, start in zip(rows, self._starts, strict=False)
        ]

    def _adjusted(
        self,
        design: Design,
        theta: Floats,
        weights: Floats,
        bounds: Floats,
        moved: list[int],
        warn: Callable[[str], None],
    ) -> tuple[Floats, float]:
        """A parameter whose bounds follow others is regressed as its place between them, and so stays inside."""
        names, values, bounds = self._outline.parameters, theta.copy(), bounds.copy()
        frames: dict[int, Sequence[Node]] = {}
        for name, (low, high) in self._formulas.limits.items():
            is_finite = [np.isfinite(each).all() for each in worked_out([low, high], names, theta)]
            if (column := names.index(name)) in moved and any(is_finite):
                frames[column] = (low, high - low) if all(is_finite) else (low, ONE) if is_finite[0] else (high, -ONE)
                origin, unit = worked_out(frames[column], names, theta)
                values[:, column] = (theta[:, column] - origin) / np.where(unit, unit, 1)
                bounds[:, column] = 0, 1 if all(is_finite) else np.inf
        values[:, moved], ess = adjusted_columns(
            design, values[:, moved], weights, bounds[:, moved], self._settings["adjust"], warn
        )
        for column, frame in frames.items():
            origin, unit = worked_out(frame, names, values)
            values[:, column] = origin + unit * values[:, column]
        return values, ess

    def _draws(self, model: int, data: Floats, held: Sequence[int | None]) -> list[Draws]:
        theta, bounds = self._arrays[f"theta/{model}"], self._arrays[f"bounds/{model}"]
        summaries, columns = self._summaries[self._starts[model] : self._starts[model + 1]], present(theta)
        index = self._index(summaries) if self._outline.chooses else self._whole_index
        whole = [column for column in columns if not (theta[:, column] % 1).any()]
        moved = [each for each in columns if len(np.unique(theta[:_SCALED_ROWS, each])) >= _FEWEST_VALUES]
        names, found = self._outline.parameters, []
        steps = [names[each] for each in columns if each not in moved and np.ptp(theta[:, each])]
        formulas = {name: self._formulas.values[name] for name in steps if name in self._formulas.values}
        for point, own in zip(data, held, strict=True):
            rows, lengths, weights, tolerance = self._accept(index, point, own)
            if not len(rows):
                found.append(Draws({}, {}, (), tolerance))
                continue
            values, warnings, ess = theta[rows], list[str](), effective_size(weights)
            if self._settings["adjust"] and moved:
                design = local_design(self._points(summaries[rows] - point), lengths, weights)
                values, ess = self._adjusted(design, values, weights, bounds, moved, warnings.append)
                values[:, whole] = values[:, whole].round()
                for name, node in formulas.items():  # a test cannot be regressed, but follows from what can
                    values[:, names.index(name)] = worked_out([node], names, values)[0]
                if left := [name for name in steps if name not in formulas]:
                    warnings.append(
                        f"`adjust` leaves a quantity with under {_FEWEST_VALUES} different values unadjusted: "
                        f"{listed(left)}. Keep fewer rows to sharpen it, or use `forest`."
                    )
            rng = np.random.default_rng(0)
            drawn = systematic_resample(weights, len(rows), rng) if np.ptp(weights) else np.arange(len(rows))
            values = values[rng.permutation(drawn)]
            found.append(Draws({i: values[:, i] for i in columns}, dict.fromkeys(columns, ess), warnings, tolerance))
        return found

    def draws(self, model: int, summaries: Floats) -> list[Draws]:
        return self._draws(model, summaries, [None] * len(summaries))

    def held_out_draws(self, model: int, rows: Integers) -> list[Draws]:
        return self._draws(model, self._summaries[self._starts[model] + rows], rows.tolist())
