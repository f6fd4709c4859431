"""One forest to choose among the models, and one for each parameter of each model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abcsmc.arrays import Floats, Integers
from abcsmc.numerics.streams import derive_key
from abcsmc.numerics.weights import weighted_ranks
from abcsmc.reference.forest.choice import probabilities_and_votes, train_choice
from abcsmc.reference.forest.features import by_summary, features_of, fit_features
from abcsmc.reference.forest.quantiles import marginal_draws, train_quantiles
from abcsmc.reference.forest.trees import nested, under
from abcsmc.reference.table import Arrays, Choice, Draws, Mapper, Outline, ReferenceTable, present, with_failures

_CHOICE_TREES = 3  # times `trees`, since there is only one such forest and small probabilities rest on few votes


def _train_parameters(table: ReferenceTable, model: int, trees: int, seed: int, mapper: Mapper) -> Arrays:
    theta = table.theta[model]
    columns = present(theta)
    # As ranks, so that a long tail does not take all the splits.
    targets = np.column_stack([weighted_ranks(theta[:, column], np.ones(len(theta))) for column in columns])
    features, codes, _ = fit_features(table.summaries[model], targets, np.random.default_rng(derive_key(seed, model)))
    arrays = features | {"codes": codes}
    for column, target in zip(columns, targets.T, strict=True):
        forest, gains = train_quantiles(codes, target, trees, derive_key(seed, model, column), mapper)
        arrays |= nested(str(column), forest | {"importance": by_summary(features, gains)})
    return arrays


def train_forest(
    table: ReferenceTable,
    settings: Mapping[str, Any],
    seed: int,
    mapper: Mapper,
    kept: Callable[[str, Callable[[], Arrays]], Arrays],
) -> Arrays:
    """`kept` makes each named part, or finds it where an interrupted run left it."""
    arrays, trees = {f"theta/{model}": theta for model, theta in enumerate(table.theta)}, settings["trees"]
    if table.outline.chooses:
        arrays |= nested("choice", kept("choice", lambda: train_choice(table, _CHOICE_TREES * trees, seed, mapper)))
    for model in (model for model, theta in enumerate(table.theta) if present(theta)):
        part = kept(f"model-{model}", lambda model=model: _train_parameters(table, model, trees, seed, mapper))  # type: ignore[misc]
        arrays |= nested(f"model/{model}", part)
    return arrays


class Forest:
    def __init__(self, outline: Outline, arrays: Arrays, settings: Mapping[str, Any], seed: int) -> None:
        self._outline, self._arrays, self._count, self._seed = outline, arrays, settings["draws"], seed

    def choose(self, summaries: Floats) -> list[Choice]:
        probabilities, votes = probabilities_and_votes(under("choice", self._arrays), summaries)
        return list(map(Choice, with_failures(probabilities, self._outline), votes))

    def held_out_choices(self, rows: Sequence[Integers]) -> list[Floats]:
        """Every row is out of some trees' bags, so many more than were asked for come at no cost."""
        found, models = self._arrays["choice/held_out"], self._arrays["choice/held_out_models"]
        return [with_failures(found[models == model], self._outline) for model in range(len(rows))]

    def _draws(self, model: int, queries: np.ndarray, own: Integers | None) -> list[Draws]:
        theta, arrays = self._arrays[f"theta/{model}"], under(f"model/{model}", self._arrays)
        found = [Draws({}, {}) for _ in queries]
        for column in present(theta):
            forest, seed = under(str(column), arrays), derive_key(self._seed, model, column)
            margins = marginal_draws(forest, arrays["codes"], theta[:, column], queries, self._count, seed, own)
            for draws, (values, ess) in zip(found, margins, strict=True):
                # Shuffled apart, so that the columns show no dependence that was never estimated.
                draws.values[column] = values if own is not None else np.random.default_rng(seed).permutation(values)
                draws.ess[column] = ess
        return found

    def draws(self, model: int, summaries: Floats) -> list[Draws]:
        return self._draws(model, features_of(under(f"model/{model}", self._arrays), summaries)[0], None)

    def held_out_draws(self, model: int, rows: Integers) -> list[Draws]:
        return self._draws(model, self._arrays[f"model/{model}/codes"][rows], rows)
