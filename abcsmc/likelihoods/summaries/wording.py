"""What a run says of the summaries that it learned."""

from abcsmc.models.model import Model

NOTHING_FOUND = (
    "No part of the output was seen to depend on the parameters, so the learned summaries say nothing and the "
    "posterior is about the prior. Check the model, allow more simulations, or give it a `summaries` function."
)
TOO_FAR = (
    "The run ended further from the data than the pilot that learned the summaries, so the posterior is much wider "
    "than they allow. Lower the tolerance or raise the budget, or use `learned_likelihood`."
)
STRANGE = (
    "The data are unlike all the simulations that the summaries were learned from, so the posterior means little. "
    "Check the data's units, and question the model and the prior."
)


def too_rough(ess: float) -> str:
    return (
        f"The summaries and their likelihood are known only as well as {ess:.0f} draws would show the posterior, "
        "and its intervals may be too narrow. Allow more simulations, and run again to add to those made."
    )


def names_of(count: int) -> tuple[str, ...]:
    return tuple(f"learned_{number + 1}" for number in range(count))


def what_was_learned(model: Model, count: int, simulations: int) -> str:
    source = f"{len(model.observed):,} numbers{' of a sample' * model.definition.compares_sample}"
    summaries = "1 summary was" if count == 1 else f"{count} summaries were"
    return (
        f"{summaries} learned from the {source}, on {simulations:,} simulations that the posterior does not also use."
    )
