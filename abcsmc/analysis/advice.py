"""What to change, among the settings that a result's own algorithm has and the algorithms that its model can run."""

from collections.abc import Sequence

from abcsmc.analysis.posterior import Posterior
from abcsmc.spec.table_model import names_a_table

# For each algorithm, another that needs no more of a model.
_OTHER_WEIGHTS = {"rejection": "smc_abc", "pmc_abc": "smc_abc"}
_OTHER_MOVES = {"mcmc": "tempered_smc", "gibbs": "pmmh", "hybrid_mh": "pmmh", "interacting_mh": "pmmh"}


def _either(keys: Sequence[str]) -> str:
    return " or ".join(f"`{key}`" for key in keys)


def _estimate_size(posterior: Posterior) -> list[str]:
    """The setting that makes the likelihood's estimate less noisy, if there is one."""
    settings = posterior.origin.spec["algorithm"]
    keys = [key for key in ("group_size", "filter_particles") if key in settings]
    if len(keys) < 2:
        return keys
    if kind := settings.get("likelihood") or (posterior.endings[0].evidence_basis or {}).get("likelihood"):
        return ["filter_particles" if kind == "filter" else "group_size"]
    return [key for key in keys if settings[key]] or keys


def more_draws(posterior: Posterior) -> str:
    """A sentence without its full stop."""
    settings = posterior.origin.spec["algorithm"]
    on_budget = any(ending.stop_reason == "budget" for ending in posterior.endings)
    if "iterations" in settings:
        return "Raise the budget" if on_budget else "Raise `iterations` and `burn_in`"
    if "draws" in settings:
        return "Allow more simulations"
    sizes = [key for key in ("particles", "simulations", "share") if key in settings]
    given = [key for key in sizes if settings[key] is not None]
    if on_budget:
        return f"Raise the budget, and {_either(given)} with it" if given else "Raise the budget"
    return f"Raise {_either(given or sizes[:2])}" if sizes else "Run more seeds"


def for_small_sample(posterior: Posterior) -> str:
    settings = posterior.origin.spec["algorithm"]
    if "iterations" not in settings and settings.get("tolerance") is not None:
        return f"{more_draws(posterior)}, or choose a larger `tolerance`."
    if settings.get("proposal") == "prior":
        return f"{more_draws(posterior)}, or set `proposal: adaptive`."
    return f"{more_draws(posterior)}."


def for_heavy_weights(posterior: Posterior) -> str:
    """More draws are no remedy here, since the error of such weights falls very slowly."""
    settings, remedies = posterior.origin.spec["algorithm"], []
    if settings.get("proposal") == "prior":
        remedies.append("set `proposal: adaptive`")
    if names_a_table(posterior.origin.spec["model"]):
        remedies.append("add simulations to the table")
    elif other := _OTHER_WEIGHTS.get(settings["name"]):
        remedies.append(f"compare with `{other}`")
    elif "tolerance" not in settings and (sizes := _estimate_size(posterior)):
        remedies.append(f"raise {_either(sizes)}")
    text = ", or ".join(remedies) or "run more seeds"
    return f"{text[0].upper()}{text[1:]}."


def _more_moves(posterior: Posterior) -> str:
    settings = posterior.origin.spec["algorithm"]
    if settings.get("proposal_sd"):
        return "lower `proposal_sd` or leave it out"
    keys = ["tolerance"] * ("tolerance" in settings) + _estimate_size(posterior)
    if keys:
        return f"raise {_either(keys)}"
    return f"try `{other}`" if (other := _OTHER_MOVES.get(settings["name"])) else "raise `burn_in`"


def for_stuck_chains(posterior: Posterior) -> str:
    return f"To have more moves accepted, {_more_moves(posterior)}."


def for_slow_chains(posterior: Posterior) -> str:
    return f"{more_draws(posterior)}; if few moves are accepted, {_more_moves(posterior)}."
