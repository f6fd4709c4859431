"""Bayesian inference for models that can be simulated. The public interface is `__all__`."""

from typing import TYPE_CHECKING, Any

from abcsmc.version import __version__

if TYPE_CHECKING:
    from abcsmc.api import backtest, forecast, likelihood, load, run, score, simulate

__all__ = ["__version__", "backtest", "forecast", "likelihood", "load", "run", "score", "simulate"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `abcsmc --help` does not wait for numpy.
    if name in __all__:
        from abcsmc.execution.platforms import refusal

        if reason := refusal():
            raise ImportError(reason)
        from abcsmc import api

        return getattr(api, name)
    raise AttributeError(f"module 'abcsmc' has no attribute {name!r}")
