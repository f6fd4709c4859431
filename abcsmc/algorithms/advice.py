"""What to change when a result is poor. Each algorithm names its own settings, and a subclass can add remedies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple


class Outcome(NamedTuple):
    """What advice may depend on. A result of an earlier release can lack some settings."""

    settings: Mapping[str, Any]
    on_budget: bool
    on_table: bool
    evidence_basis: Mapping[str, Any]


def _either(keys: Sequence[str]) -> str:
    return " or ".join(f"`{key}`" for key in keys)


@dataclass(frozen=True)
class Advice:
    """For weighted draws. A remedy is a phrase without a full stop."""

    sizes: tuple[str, ...] = ()
    """The settings that give more draws. The first two are named if none was given."""
    estimate_size: str | None = None
    """The setting that makes the likelihood's estimate less noisy."""
    has_tolerance: bool = False
    alternative: str | None = None
    """Another algorithm, which needs no more of a model."""

    def estimate_sizes(self, outcome: Outcome) -> list[str]:
        return [self.estimate_size] if self.estimate_size else []

    def more_draws(self, outcome: Outcome) -> str:
        given = [key for key in self.sizes if outcome.settings.get(key) is not None]
        if outcome.on_budget:
            return f"Raise the budget, and {_either(given)} with it" if given else "Raise the budget"
        return f"Raise {_either(given or self.sizes[:2])}" if self.sizes else "Run more seeds"

    def larger_sample(self, outcome: Outcome) -> list[str]:
        """Remedies besides more draws."""
        is_set = self.has_tolerance and outcome.settings.get("tolerance") is not None
        return ["choose a larger `tolerance`"] if is_set else []

    def lighter_weights(self, outcome: Outcome) -> list[str]:
        """More draws are no remedy here, since the error of such weights falls very slowly."""
        if outcome.on_table:
            return ["add simulations to the table"]
        if self.alternative:
            return [f"compare with `{self.alternative}`"]
        keys = self.estimate_sizes(outcome)
        return [f"raise {_either(keys)}"] if keys and not self.has_tolerance else []

    def more_moves(self, outcome: Outcome) -> str:
        return "run more seeds"


class ChainAdvice(Advice):
    """For Markov chains."""

    def more_draws(self, outcome: Outcome) -> str:
        return "Raise the budget" if outcome.on_budget else "Raise `iterations` and `burn_in`"

    def larger_sample(self, outcome: Outcome) -> list[str]:
        return []

    def more_moves(self, outcome: Outcome) -> str:
        if outcome.settings.get("proposal_sd"):
            return "lower `proposal_sd` or leave it out"
        if keys := ["tolerance"] * self.has_tolerance + self.estimate_sizes(outcome):
            return f"raise {_either(keys)}"
        return f"try `{self.alternative}`" if self.alternative else "raise `burn_in`"
