"""Groups, and how lists, matrices and vectors over the groups combine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcsmc.errors import InputError, suggest
from abcsmc.expressions.graph import Operand, as_node, operate, symbol
from abcsmc.text import listed

Terms = NDArray[Any]


@dataclass(frozen=True)
class Value:
    terms: Terms
    grouped: bool = False
    """It has an axis for each group, of length 1 where it does not vary. Otherwise it is as it was typed."""
    axis: int | None = None
    """The group that a matrix runs over, if it was given by label."""
    labels: tuple[str, ...] = ()
    """Those of a vector parameter that does not run over a group."""

    @classmethod
    def of(cls, term: Operand) -> "Value":
        return cls(np.array(as_node(term), object))

    @classmethod
    def named(cls, kind: str, name: str, shape: Sequence[int], *, grouped: bool = False) -> "Value":
        terms = np.empty(shape, object)
        for index in np.ndindex(*shape):
            terms[index] = symbol(kind, name, index)
        return cls(terms, grouped)

    @property
    def is_scalar(self) -> bool:
        return self.terms.size == 1 and (self.grouped or not self.terms.ndim)

    def describe(self) -> str:
        if self.is_scalar:
            return "one number"
        if self.grouped:
            return f"a vector of {self.terms.size} over the groups"
        shape = self.terms.shape
        return f"a list of {shape[0]}" if len(shape) == 1 else f"a matrix of {' by '.join(map(str, shape))}"


class Groups:
    def __init__(self, labels: Mapping[str, Sequence[str]]) -> None:
        self.labels = {name: tuple(own) for name, own in labels.items()}
        self.shape = tuple(map(len, self.labels.values()))

    def describe(self) -> str:
        sizes = ", ".join(f"{name} has {len(labels)}" for name, labels in self.labels.items())
        return f"the groups ({sizes})" if sizes else "a model without `groups`"

    def label(self, name: str, index: Sequence[int], axes: Sequence[bool] | None = None) -> str:
        """Such as S[young]. `axes` says which groups to name."""
        places = zip(self.labels.values(), index, axes or [True] * len(index), strict=True)
        chosen = [labels[i] for labels, i, named in places if named]
        return f"{name}[{','.join(chosen)}]" if chosen else name

    def find(self, label: str) -> tuple[int, int] | None:
        """A label's axis and place."""
        return next(((axis, own.index(label)) for axis, own in enumerate(self.labels.values()) if label in own), None)

    def axis_of(self, length: int, value: Value) -> int:
        axes = [axis for axis, size in enumerate(self.shape) if size == length]
        if not axes:
            raise InputError(f"{value.describe()} does not fit {self.describe()}.")
        if len(axes) > 1:
            raise InputError(
                f"{value.describe()} could run over more than one of {self.describe()}. Give it by label, as in "
                f"{{{next(iter(self.labels.values()))[0]}: ..., ...}}."
            )
        return axes[0]

    def axis_labelled(self, labels: Sequence[str]) -> int:
        """The axis that has just these labels."""
        for axis, own in enumerate(self.labels.values()):
            if set(own) == set(labels):
                return axis
        wanted = "; or ".join(", ".join(own) for own in self.labels.values()) or "this model has no `groups`"
        raise InputError(f"a mapping needs one entry for each label of a group ({wanted}), and has {listed(labels)}.")

    def along(self, terms: Terms, axis: int) -> Value:
        return Value(terms.reshape([-1 if other == axis else 1 for other in range(len(self.shape))]), grouped=True)

    def spread(self, value: Value) -> Terms:
        """With an axis for each group."""
        terms = value.terms
        if value.is_scalar:
            return terms.reshape((1,) * len(self.shape))
        if value.grouped or (terms.shape == self.shape and value.axis is None):
            return terms
        if terms.ndim == 1:
            return self.along(terms, self.axis_of(len(terms), value)).terms
        advice = " Multiply a matrix with a vector by @, in brackets: beta * (contact @ I)." * bool(self.shape)
        raise InputError(f"{value.describe()} does not fit {self.describe()}.{advice}")

    def fitted(self, value: Value, shape: Sequence[int], subject: str) -> Terms:
        """One term for each element of a subject of that shape."""
        return np.broadcast_to(self.within(value, shape, subject), shape)

    def within(self, value: Value, shape: Sequence[int], subject: str) -> Terms:
        """`spread`, for a value that must not vary over a group that the subject lacks."""
        terms = self.spread(value)
        for labels, own, wanted in zip(self.labels.values(), terms.shape, shape, strict=True):
            if own > wanted:
                problem = (
                    f"this is {value.describe()}, and {subject} needs {'fewer' if max(shape) > 1 else 'one number'}"
                )
                raise InputError(f"{problem}. Use sum(...), or choose with [{labels[0]}].")
        return terms

    def combine(self, operator: str, *values: Value) -> Value:
        """Element by element."""
        shapes = {value.terms.shape for value in values if not value.is_scalar}
        grouped = any(value.grouped and not value.is_scalar for value in values) or len(shapes) > 1
        if grouped and not self.shape:
            raise InputError(f"{' and '.join(value.describe() for value in values)} cannot be combined.")
        if grouped:
            operands = [self.spread(value) for value in values]
        else:
            operands = [value.terms.reshape(()) if value.is_scalar else value.terms for value in values]
        with np.errstate(all="ignore"):
            result = np.frompyfunc(lambda *terms: operate(operator, *terms), len(values), 1)(*operands)
        axis = next((value.axis for value in values if value.axis is not None), None)
        return Value(np.array(result, object), grouped, axis)

    def choose(self, value: Value, labels: Sequence[str]) -> Value:
        """`value[label, ...]`. A whole number that is no label counts from 0."""
        for label in labels:
            if not value.terms.ndim:
                raise InputError(f"this is one number, so it has no [{label}].")
            value = self._choose_one(value, label)
        return value

    def _choose_one(self, value: Value, label: str) -> Value:
        terms, found = value.terms, self.find(label)
        if label in value.labels:
            return Value(terms[value.labels.index(label), ...])
        if found and value.grouped:
            axis, place = found
            return Value(terms.take([min(place, terms.shape[axis] - 1)], axis), grouped=True)
        if found and found[0] and terms.ndim > 1 and terms.shape == self.shape and value.axis is None:
            raise InputError(f"[{label}] could mean a row or a column of {value.describe()}. Give that by label.")
        if found and terms.shape[:1] == (self.shape[found[0]],):
            return Value(terms[found[1], ...])
        if found:
            raise InputError(f"{value.describe()} has no [{label}], since it does not fit {self.describe()}.")
        line = terms.squeeze() if value.grouped else terms
        if not (label.isascii() and label.isdecimal()):
            every = [own for labels in self.labels.values() for own in labels]
            raise InputError(f"'{label}' is not a label in `groups`. {suggest(label, every)}")
        if not line.ndim or (value.grouped and line.ndim > 1) or int(label) >= len(line):
            raise InputError(f"{value.describe()} has no [{label}]. Places count from 0.")
        return Value(line[int(label), ...])
