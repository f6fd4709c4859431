"""The distributions that a prior may name, and their arguments."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, StrictFloat, StrictInt, StrictStr, create_model, field_validator, model_validator

from abcsmc.distributions import families
from abcsmc.distributions.table import DISTRIBUTIONS, EXACTLY
from abcsmc.errors import InputError
from abcsmc.options import Options
from abcsmc.priors.blocks import Blocks
from abcsmc.priors.scope import Expression, PriorScope, elementwise
from abcsmc.priors.vectors import Shape
from abcsmc.priors.walks import SETTINGS, Scale

Item = Annotated[StrictFloat | StrictStr, "a number, or arithmetic on earlier parameters"]
Value = Item | Annotated[list[Item], Field(min_length=1)]
Size = Annotated[StrictInt, Field(ge=1)] | StrictStr | Annotated[list[StrictStr | StrictInt], Field(min_length=1)]
Parsed = Mapping[str, Any]
"""The arguments that were given, as expressions."""


def _in_a_prior(argument: str) -> str:
    """`size` makes a prior a vector, so a negative binomial's goes by its other name."""
    return "shape" if argument == "size" else argument


class Law(Options):
    """An entry of a prior, which knows how to add itself as a block."""

    positive: ClassVar[tuple[str, ...]] = ()
    """The arguments that must be above 0."""
    matrices: ClassVar[tuple[str, ...]] = ()
    plain: ClassVar[tuple[str, ...]] = ()
    """The keys that are no expressions."""

    size: Size | None = None
    """Makes it a vector: a number, a list of labels, `unit`, `weekday`, or a group's name."""

    @field_validator("*")
    @classmethod
    def _not_nan(cls, value: Any) -> Any:
        if any(item != item for item in (value if isinstance(value, list) else [value])):
            raise ValueError("should be a number")
        return value

    def add_to(self, blocks: Blocks, given: Parsed, shape: Shape | None) -> None:
        raise NotImplementedError

    @classmethod
    def add_smoothed(cls, blocks: Blocks, given: Parsed, shape: Shape | None) -> None:
        """Add a parameter that had this prior, and now has its smoothed posterior. Only its bounds are `given`."""
        blocks.add(families.SMOOTHED, [Expression.of(0)], shape)


class Fixed(Law):
    """A fixed value or an expression. Only one with a `size`, or a list of two, needs this long form."""

    value: Value

    def add_to(self, blocks: Blocks, given: Parsed, shape: Shape | None) -> None:
        blocks.add(families.FIXED, [given["value"]], shape)


class Distribution(Law):
    """Of one number. A vector's elements have it independently."""

    family: ClassVar[int]
    support: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    low: Value | None = None
    """Truncates it below."""
    high: Value | None = None
    """Truncates it above."""

    def arguments(self) -> tuple[str, ...]:
        """The family's a, b and c, as arithmetic on this distribution's own."""
        return tuple(map(_in_a_prior, families.ENTRIES[self.family].arguments))

    def is_scale(self, blocks: Blocks, given: Parsed) -> bool:
        """Whether it may span orders of magnitude, so that samplers had better move its logarithm, or its logit."""
        return self.family in (families.LOG_UNIFORM, families.LOGNORMAL, families.LOG_LAPLACE, families.INVERSE_GAMMA)

    @classmethod
    def _bounds(cls, blocks: Blocks, given: Parsed) -> list[Expression]:
        """Held inside the family's support."""
        bounds = []
        for name, edge, inner in zip(("low", "high"), cls.support, ("max", "min"), strict=True):
            bound = given.get(name, Expression.of(edge))
            is_held = name in given and math.isfinite(edge)
            bounds.append(elementwise(inner, [bound, Expression.of(edge)], blocks.keep) if is_held else bound)
        return bounds

    def add_to(self, blocks: Blocks, given: Parsed, shape: Shape | None) -> None:
        own = [PriorScope(given, blocks.keep).parse(text) for text in (*self.arguments(), "0", "0", "0")[:3]]
        blocks.add(self.family, [*own, *self._bounds(blocks, given)], shape, logged=self.is_scale(blocks, given))

    @classmethod
    def add_smoothed(cls, blocks: Blocks, given: Parsed, shape: Shape | None) -> None:
        family = families.SMOOTHED_INTEGER if cls.family in families.WHOLE else families.SMOOTHED
        blocks.add(family, [*[Expression.of(0)] * 3, *cls._bounds(blocks, given)], shape)


class Uniform(Distribution):
    """Flat between `low` and `high`."""

    family = families.UNIFORM
    low: Value
    """The lower bound."""
    high: Value
    """The upper bound."""


class LogUniform(Uniform):
    """Flat in the logarithm. The bounds are on the parameter's own scale."""

    family, support, positive = families.LOG_UNIFORM, (0, math.inf), ("low", "high")


class Integer(Uniform):
    """Whole numbers from `low` to `high`, both included."""

    family = families.INTEGER


class HalfNormal(Distribution):
    """The positive half of a normal distribution with mean 0."""

    family, support, positive = families.NORMAL, (0, math.inf), ("sd",)
    sd: Value

    def arguments(self) -> tuple[str, ...]:
        return "0", "sd"


class StudentT(Distribution):
    """Student's t, whose tails are heavier the fewer its degrees of freedom."""

    family, positive = families.NUMBERS["student_t"], ("df", "scale")
    df: Value
    location: Value = 0.0
    scale: Value


class Cauchy(Distribution):
    """Student's t with one degree of freedom."""

    family, positive = families.NUMBERS["student_t"], ("scale",)
    location: Value = 0.0
    scale: Value

    def arguments(self) -> tuple[str, ...]:
        return "location", "scale", "1"


class HalfCauchy(Distribution):
    """The positive half of a Cauchy distribution about 0."""

    family, support, positive = families.NUMBERS["student_t"], (0, math.inf), ("scale",)
    scale: Value

    def arguments(self) -> tuple[str, ...]:
        return "0", "scale", "1"

    def is_scale(self, blocks: Blocks, given: Parsed) -> bool:
        return True


class Gamma(Distribution):
    """The gamma distribution, with mean shape / rate or shape * scale."""

    family, support, positive = families.GAMMA, (0, math.inf), ("shape", "rate", "scale")
    shape: Value
    rate: Value | None = None
    scale: Value | None = None

    @model_validator(mode="after")
    def _rate_or_scale(self) -> "Gamma":
        if (self.rate is None) == (self.scale is None):
            raise ValueError("give either `rate` or `scale`")
        return self

    def arguments(self) -> tuple[str, ...]:
        return "shape", "1 / scale" if self.rate is None else "rate"

    def is_scale(self, blocks: Blocks, given: Parsed) -> bool:
        return blocks.may_be_below(given["shape"], 1)


class Exponential(Distribution):
    """The exponential distribution, with mean 1 / rate."""

    family, support, positive = families.GAMMA, (0, math.inf), ("rate",)
    rate: Value

    def arguments(self) -> tuple[str, ...]:
        return "1", "rate"


class Beta(Distribution):
    """The beta distribution, between 0 and 1."""

    family, support, positive = families.BETA, (0, 1), ("a", "b")
    a: Value
    b: Value

    def is_scale(self, blocks: Blocks, given: Parsed) -> bool:
        # With a shape of a half, about 1e-8 of the mass rounds to the bound.
        return any(blocks.may_be_below(given[shape], 0.5) for shape in ("a", "b"))


class Dirichlet(Law):
    """A vector of shares that sum to 1."""

    positive = ("concentration",)
    concentration: Value
    """One for each share, or one for all with a `size`. With 1, every way of sharing is as likely."""

    def add_to(self, blocks: Blocks, given: Parsed, shape: Shape | None) -> None:
        blocks.add_shares(given["concentration"], shape)

    @classmethod
    def add_smoothed(cls, blocks: Blocks, given: Parsed, shape: Shape | None) -> None:
        blocks.add_shares(None, shape)


class MultivariateNormal(Law):
    """A vector of correlated normal numbers."""

    matrices = ("covariance",)
    mean: Value
    covariance: Annotated[list[list[Item]], Field(min_length=1)]
    """A list of rows, such as [[1, 0.5], [0.5, 1]]."""

    def add_to(self, blocks: Blocks, given: Parsed, shape: Shape | None) -> None:
        blocks.add_multivariate_normal(given["mean"], given["covariance"], shape)


class RandomWalk(Law):
    """A value that takes a normal step at even times. A model sees the value that holds at each time."""

    positive = ("sd",)
    plain = ("every", "scale", "order")
    first: Value
    """Its value from the start until the first step."""
    sd: Value
    """Of a step, on the walk's `scale`."""
    every: Annotated[StrictFloat, Field(gt=0, allow_inf_nan=False)] = 1.0
    """The time between steps."""
    scale: Scale = "plain"
    """`log` keeps it above 0, and `logit` between 0 and 1."""
    revert: Value = 1.0
    """The share of its distance from `first` that it keeps at each step."""
    order: Literal[1, 2] = 1
    """With 2 its slope walks, from 0."""

    def add_to(self, blocks: Blocks, given: Parsed, shape: Shape | None) -> None:
        blocks.add_walk([given[name] for name in SETTINGS], shape, self.every, self.scale, self.order, given["periods"])

    @classmethod
    def add_smoothed(cls, blocks: Blocks, given: Parsed, shape: Shape | None) -> None:
        raise InputError("a random walk belongs to the times of its own data. Give it a new prior below `from`.")


def _from_table(name: str) -> type[Distribution]:
    entry = DISTRIBUTIONS[name]
    fields: dict[str, Any] = {_in_a_prior(argument): (Value, ...) for argument in entry.arguments}
    title, unread = name.title().replace("_", ""), {"use_attribute_docstrings": False}  # it has no source to read
    law = create_model(title, __base__=Distribution, __doc__=entry.summary, __cls_kwargs__=unread, **fields)
    law.family, law.support = families.NUMBERS[name], entry.support
    law.positive = tuple(map(_in_a_prior, entry.positive))
    return law


# A class of its own is only for a special case, a default, a second set of arguments or a choice of scale.
PRIORS: dict[str, type[Law]] = {
    "uniform": Uniform,
    "log_uniform": LogUniform,
    "integer": Integer,
    **{name: _from_table(name) for name in DISTRIBUTIONS if name != EXACTLY},
    "student_t": StudentT,
    "gamma": Gamma,
    "beta": Beta,
    "half_normal": HalfNormal,
    "cauchy": Cauchy,
    "half_cauchy": HalfCauchy,
    "exponential": Exponential,
    "dirichlet": Dirichlet,
    "multivariate_normal": MultivariateNormal,
    "random_walk": RandomWalk,
}
