"""A file holds a vector as one array with a last axis of elements. Analyses take it element by element."""

import numpy as np

from abcsmc.priors.vectors import element_name, parameter_of
from abcsmc.results.format import QUANTITY_GROUPS, UNADJUSTED, Group, Origin


def elements_of(origin: Origin) -> dict[str, list[str]]:
    """The names of each vector's elements."""
    return {
        name: [element_name(name, label) for label in origin.labels[dimension]]
        for name, dimension in origin.vectors.items()
    }


def vector_axes(origin: Origin, group: str) -> dict[str, str]:
    """The last dimension of each array that may be a vector in a group."""
    pairs = origin.vectors.items() if group in QUANTITY_GROUPS else ()
    return {f"{prefix}{name}": dimension for name, dimension in pairs for prefix in ("", UNADJUSTED)}


def last_axes(origin: Origin, group: str) -> dict[str, str]:
    """With that of the lineage, which gives up its usual name to a quantity called `lag`."""
    is_taken = group == "particles" and "lag" in map(parameter_of, origin.quantities)
    return vector_axes(origin, group) | ({"lineage": "lineage lag"} if is_taken else {})


def by_element(origin: Origin, group: str, arrays: Group) -> Group:
    axes = vector_axes(origin, group)
    parted: Group = {}
    for name, array in arrays.items():
        if name in axes:
            elements = np.ascontiguousarray(np.moveaxis(array, -1, 0))
            parted |= {
                element_name(name, label): own for label, own in zip(origin.labels[axes[name]], elements, strict=True)
            }
        else:
            parted[name] = array
    return parted


def by_vector(origin: Origin, group: str, arrays: Group) -> Group:
    """An element that is not there, since it is fixed or rests on a report that was not given, is NaN."""
    axes, joined = vector_axes(origin, group), {}
    for element, array in arrays.items():
        if (name := parameter_of(element)) not in axes:
            joined[element] = array
        elif name not in joined:
            absent, labels = np.full(array.shape, np.nan), origin.labels[axes[name]]
            joined[name] = np.stack([arrays.get(element_name(name, label), absent) for label in labels], axis=-1)
    return joined
