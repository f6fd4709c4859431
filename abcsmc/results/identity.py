"""Whether two runs are the same experiment. Comments, paths, names and the number of workers do not count."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from abcsmc.errors import InputError
from abcsmc.results.format import FROM, Origin
from abcsmc.tables.samples import says_sample
from abcsmc.text import listed

Identity = dict[str, Any]
_IMMATERIAL = ("model.file", "model.timeout", "model.on_error")
_EARLIER = f"prior.{FROM}"
_HASHED = {
    "data": "the data have changed",
    "sample": "the data's `sample` has changed",
    "code": "the model's code has changed",
    "times": "the data's times have changed",
    "start": "the data's `start` has changed",
    "units": "the data's units have changed",
    "event_columns": "the columns that events use have changed",
    "covariates": "the covariates have changed",
    _EARLIER: "the posterior that the prior is taken from has changed",
}
_OUTPUT = "output"  # in place of the hash of a file that the model itself writes
_ALWAYS_EXTENDABLE = {"budget.simulations": "up", "budget.seconds": "up"}


def identity_of(origin: Origin) -> Identity:
    """A flat mapping of dotted keys."""
    blocks = ("model", "prior", "derived", "algorithm", "budget")
    flat = {f"{block}.{key}": value for block in blocks for key, value in origin.spec[block].items()}
    flat = {key: value["digest"] if key == _EARLIER else value for key, value in flat.items() if key not in _IMMATERIAL}
    return flat | {
        "the order of the prior": list(origin.spec["prior"]),
        "data": origin.data_hash,
        "sample": says_sample(origin.spec.get("data")) or None,
        **{key: origin.timing.get(key) for key in ("times", "start", "event_columns")},
        "units": origin.row_units,
        "covariates": origin.timing.get("covariates") or None,
        "code": origin.model_hash,
        "aliases": origin.model_aliases,
        "files": origin.model_files,
    }


def changed_files(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """A file that only one run knows tells nothing: the other may not have come to it, or be of an earlier release."""
    return [name for name in old if name in new and old[name] != new[name] and _OUTPUT not in (old[name], new[name])]


def _differs(key: str, old: Identity, new: Identity) -> bool:
    if key == "files":
        return bool(changed_files(old.get(key, {}), new.get(key, {})))
    if key == "code":
        return {old[key], *old.get("aliases", ())}.isdisjoint({new[key], *new.get("aliases", ())})
    return key != "aliases" and old.get(key) != new.get(key)


def _in_words(key: str, old: Identity, new: Identity) -> str:
    if key == "files":
        names = changed_files(old[key], new[key])
        return f"{listed(names)}, which the model reads, {'has' if len(names) == 1 else 'have'} changed"
    return _HASHED.get(key) or f"{key} was {old.get(key)!r:.100} and is now {new.get(key)!r:.100}"


def _is_new_option(key: str, old: Identity, new: Identity) -> bool:
    """An option that a later release added cannot have been set otherwise by an earlier one."""
    is_built_in = not new["code"]
    return key not in old and (key.startswith("algorithm.") or (key.startswith("model.") and is_built_in))


def changed_keys(old: Identity, new: Identity) -> list[str]:
    return [key for key in old | new if _differs(key, old, new) and not _is_new_option(key, old, new)]


def is_derived(key: str) -> bool:
    """Derived quantities are computed after sampling, so changing them costs no simulation."""
    return key.startswith("derived.")


def _extends_schedule(old: Any, new: Any) -> bool:
    if not isinstance(new, list):
        return new <= old[-1]
    return isinstance(old, list) and new[: len(old)] == old


def _extends(key: str, old: Any, new: Any, direction: str | None) -> bool:
    if direction is None:
        return is_derived(key)
    if old is None or new is None:
        # A cap may be lifted, and a length that was left to its default may be given.
        is_cap = key.startswith("budget.") or key.endswith("max_steps")
        return direction == "up" and (new is None) == is_cap
    if isinstance(old, list) or isinstance(new, list):
        return _extends_schedule(old, new)
    return new > old if direction == "up" else new < old


def conflicts(old: Identity, new: Identity, extendable: Mapping[str, str] | None = None) -> list[str]:
    """The differences, in words. With a sampler's `extendable` settings, those that only ask for more are none."""
    directions = _ALWAYS_EXTENDABLE | {f"algorithm.{key}": way for key, way in (extendable or {}).items()}
    keys = changed_keys(old, new)
    if "algorithm.name" in keys:
        keys = [key for key in keys if key == "algorithm.name" or not key.startswith("algorithm.")]
    return [
        _in_words(key, old, new)
        for key in keys
        if extendable is None or not _extends(key, old.get(key), new.get(key), directions.get(key))
    ]


def require_one_experiment(found: Iterable[tuple[Path, Origin, int]]) -> None:
    """Refuse to pool the same seed twice, or seeds of different experiments."""
    seen: dict[int, Path] = {}
    first: tuple[Path, Identity] | None = None
    for path, origin, seed in found:
        first = first or (path, identity_of(origin))
        if differences := conflicts(first[1], identity_of(origin)):
            raise InputError(
                f"{first[0]} and {path} are runs of different specs: {'; '.join(differences)}. "
                "Run the spec again, or move one away."
            )
        first[1]["files"] = origin.model_files | first[1]["files"]
        if seed in seen:
            raise InputError(f"{seen[seed]} and {path} both hold seed {seed}, which must not count twice. Remove one.")
        seen[seed] = path
