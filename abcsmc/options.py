"""The base of every block of options in a spec."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_refuse_boolean)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_refuse_boolean)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_refuse_boolean)]
Share = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_refuse_boolean)]
Count = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_refuse_boolean)]
CountOrZero = Annotated[int, Field(ge=0, le=10**15), BeforeValidator(_refuse_boolean)]


class Options(BaseModel):
    """Unknown keys are errors. The string under a field is its help in `abcsmc list` and the schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)
