"""A reference table's results, for scripts and notebooks."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abcsmc.analysis.reference.summaries import all_warnings, summaries_of
from abcsmc.arrays import Floats
from abcsmc.errors import InputError
from abcsmc.results.reference import ReferenceResult, read_reference


class TableResult:
    """Pick one variant of a sweep, or one data set of `each`, with `result[label]`, or loop over them."""

    def __init__(self, parts: Sequence[tuple[Path, ReferenceResult]], *, is_picked: bool = False) -> None:
        self._parts, self._is_picked = list(parts), is_picked

    @classmethod
    def at(cls, places: Sequence[Path]) -> "TableResult":
        return cls([(place, read_reference(place)) for place in places])

    @property
    def variants(self) -> list[str]:
        return [result.training["variant"] for _, result in self._parts if result.training["variant"]]

    @property
    def _one(self) -> ReferenceResult:
        if len(self._parts) > 1:
            raise InputError(f"this is a sweep. Pick one of its variants first, as in result[{self.variants[0]!r}].")
        return self._parts[0][1]

    @property
    def datasets(self) -> list[str]:
        """The labels of the data sets. Empty without `each`, and once one is picked."""
        return [] if self._is_picked else self._one.labels or []

    @property
    def path(self) -> Path:
        _ = self._one
        return self._parts[0][0]

    def __getitem__(self, label: str) -> "TableResult":
        if label in self.variants:
            return TableResult([self._parts[self.variants.index(label)]])
        if len(self._parts) > 1 or label not in self.datasets:
            raise KeyError(f"{label!r} is none of this result's variants or data sets")
        one, own = self._one, slice(index := self.datasets.index(label), index + 1)
        picked = replace(
            one, labels=[label], answers=one.answers[own], observed=one.observed[own], draws=one.draws[own]
        )
        return TableResult([(self.path, picked)], is_picked=True)

    def __iter__(self) -> Iterator["TableResult"]:
        labels = self.variants if len(self._parts) > 1 else self.datasets
        return map(self.__getitem__, labels) if labels else iter([self])

    @property
    def summary(self) -> Any:
        """What `abcsmc summary --json` prints."""
        entries = summaries_of(self._one)
        return entries if self.datasets else entries[0]

    @property
    def warnings(self) -> list[str]:
        """Those of all the data sets, with any that say the same told once."""
        return [message for _, result in self._parts for message in all_warnings(result)]

    @property
    def posterior(self) -> dict[str, Floats]:
        """Draws given the chosen model, as (chain, draw). With `each`, as (chain, draw, data set), filled with NaN."""
        columns = zip(self._one.outline.parameters, self._one.draws.T, strict=True)
        if self.datasets:
            return {name: values[None] for name, values in columns}
        return {name: values[~np.isnan(values)][None] for name, values in columns if not np.isnan(values).all()}

    @property
    def observed_data(self) -> dict[str, Floats]:
        return dict(zip(self._one.outline.summaries, self._one.observed.T, strict=True))

    def to_arviz(self) -> Any:
        """The draws and the data in ArviZ, which must be installed."""
        import arviz

        axes: dict[str, Any] = {"coords": {"dataset": self.datasets}, "dims": {n: ["dataset"] for n in self.posterior}}
        return arviz.from_dict(
            posterior=self.posterior, observed_data=self.observed_data, **(axes if self.datasets else {})
        )

    def apply(self, data: Any, out: str | os.PathLike[str], *, force: bool = False) -> "TableResult":
        """Answer for new summaries, which are given as a spec's `data`, without training again."""
        from abcsmc.analysis.reference.running import apply_training
        from abcsmc.spec.document import read_document

        block: Mapping[str, Any] = read_document({"data": data}).values
        return TableResult.at([apply_training(self.path, block["data"], Path(out), force=force)])

    def __repr__(self) -> str:
        return f"<abcsmc result: {', '.join(result.title for _, result in self._parts)}>"
