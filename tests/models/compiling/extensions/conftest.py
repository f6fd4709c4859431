import numpy as np
import pytest
from scipy import special
from scipy.special import gammaln

from abcsmc.models.compiling.extensions import scipy_families, scipy_stats


@pytest.fixture
def as_python(monkeypatch):
    """The formulas without numba, which takes a second or two for each."""
    monkeypatch.setattr(scipy_stats, "jitable", lambda function, name: function)
    monkeypatch.setattr(scipy_stats, "elementwise", lambda name, signature, of_numbers: of_numbers)
    monkeypatch.setattr(scipy_stats, "math", np)
    for name, value in vars(scipy_families).items():
        if callable(value) and (hasattr(np, name) or hasattr(special, name)):
            monkeypatch.setattr(scipy_families, name, getattr(np, name, None) or getattr(special, name))
    monkeypatch.setattr(scipy_families, "lgamma", gammaln)
