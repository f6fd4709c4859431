"""Giving a user's function compiled stand-ins for the parts of scipy that it uses, however it imported them.

No part of scipy is loaded for a function that has none of it.
"""

import sys
from collections.abc import Collection
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy

from abcsmc.numerics.cache import source_digest

_MODULES = {"scipy": ("special", "stats"), "scipy.special": None, "scipy.stats": None}


def stand_in_digest() -> str:
    """Of the modules that are imported here only when they are needed, and of the scipy that they call."""
    return source_digest("abcsmc.models.compiling.extensions.scipy_stats") + scipy.__version__


def _module(name: str, contents: dict[str, Any]) -> ModuleType:
    """numba looks up a module's attributes as it compiles, so one can stand in for any object."""
    module = ModuleType(name)
    vars(module).update({key: value for key, value in contents.items() if value is not None})
    return module


def _distribution_name(value: Any) -> str | None:
    if not type(value).__module__.startswith("scipy.stats"):
        return None
    name = type(value).__name__.removesuffix("_gen")
    return name if vars(sys.modules["scipy.stats"]).get(name) is value else None


def stand_in(value: Any, attributes: Collection[str]) -> Any:
    """None if there is none. `attributes` are all that the function asks of anything."""
    if isinstance(value, ModuleType):
        if value.__name__ not in _MODULES:
            return None
        names = [name for name in attributes if name in (_MODULES[value.__name__] or vars(value))]
        return _module(value.__name__, {name: stand_in(getattr(value, name), attributes) for name in names})
    owner: Any = value.__self__ if isinstance(value, MethodType) else value
    if distribution := _distribution_name(owner):
        from abcsmc.models.compiling.extensions.scipy_stats import compiled_method

        if owner is not value:
            return compiled_method(distribution, value.__name__)
        return _module(
            f"scipy.stats.{distribution}", {name: compiled_method(distribution, name) for name in attributes}
        )
    special = getattr(sys.modules.get("scipy.special"), "__dict__", {})
    if isinstance(value, np.ufunc | FunctionType) and special.get(name := value.__name__) is value:
        from abcsmc.models.compiling.extensions.scipy_special import compiled_special

        return compiled_special(name)
    return None
