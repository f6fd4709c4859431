"""What `abcsmc.run` and `abcsmc.load` return."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.summary import summarise
from abcsmc.analysis.summary_table import summary_html
from abcsmc.errors import InputError
from abcsmc.execution.wording import for_python
from abcsmc.models.definition import is_internal
from abcsmc.results.vectors import by_vector

Arrays = dict[str, NDArray[Any]]


class Result:
    """The results of a spec. For a sweep, pick one variant with `result[label]`, or loop over them."""

    def __init__(self, posteriors: Sequence[Posterior]) -> None:
        self._posteriors = list(posteriors)

    @property
    def variants(self) -> list[str]:
        """The labels of a sweep's variants. Empty without a sweep."""
        return [posterior.origin.variant for posterior in self._posteriors if posterior.origin.variant]

    def __getitem__(self, label: str) -> "Result":
        for posterior in self._posteriors:
            if posterior.origin.variant == label:
                return Result([posterior])
        raise KeyError(f"{label!r} is not one of the variants {self.variants}")

    def __iter__(self) -> Iterator["Result"]:
        return (Result([posterior]) for posterior in self._posteriors)

    @property
    def _one(self) -> Posterior:
        if len(self._posteriors) > 1:
            raise InputError(f"this is a sweep. Pick one of its variants first, as in result[{self.variants[0]!r}].")
        return self._posteriors[0]

    @property
    def path(self) -> Path:
        """The file or folder that was read."""
        return self._one.place

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `abcsmc summary --json` prints."""
        return summarise(self._one)

    @property
    def posterior(self) -> Arrays:
        """Equally weighted draws of each quantity, as (chain, draw), or (chain, draw, element) for a vector."""
        origin = self._one.origin
        return by_vector(origin, "posterior", {name: self._one.draws(name) for name in origin.quantities})

    def _joined(self, group: str) -> Arrays:
        parts = [(seed.ending.seed, seed.groups[group]) for seed in self._one.seeds if seed.groups.get(group)]
        if not parts:
            return {}
        names = [name for name in parts[0][1] if name != "lineage" and all(name in part for _, part in parts)]
        joined = {name: np.concatenate([part[name] for _, part in parts]) for name in names}
        return by_vector(self._one.origin, group, joined) | {
            "seed": np.concatenate([np.full(len(part[names[0]]), seed) for seed, part in parts])
        }

    @property
    def particles(self) -> Arrays:
        """The weighted sample, with the `seed` of each particle. Empty for chains."""
        return self._joined("particles")

    @property
    def trace(self) -> Arrays:
        """One value for each step, with its `seed`."""
        return self._joined("trace")

    @property
    def states(self) -> Arrays:
        """Latent paths as (path, time), with the `seed` of each. Empty for a model without states."""
        return {name: paths for name, paths in self._joined("states").items() if not is_internal(name)}

    @property
    def observed_data(self) -> Arrays:
        return dict(self._one.seeds[0].groups["observed_data"])

    def to_arviz(self, predictive: int | None = None) -> Any:
        """The draws, chain statistics and data in ArviZ, which must be installed.

        If the model can simulate, `posterior_predictive` has `predictive` data sets, and 0 leaves it out. By default
        there are 200, or one for each draw of `log_likelihood` if there is that group, within ten seconds.
        """
        from abcsmc.analysis.arviz_data import arviz_data

        return arviz_data(self._one, self.posterior, predictive)

    def _repr_html_(self) -> str:
        """Shows the summary in a notebook."""
        summaries = [self.summary] if len(self._posteriors) == 1 else [each.summary for each in self]
        return "\n".join(
            summary_html(summary | {"warnings": list(map(for_python, summary["warnings"]))}) for summary in summaries
        )

    def __repr__(self) -> str:
        return f"<abcsmc result: {', '.join(posterior.title for posterior in self._posteriors)}>"
