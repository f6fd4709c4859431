"""The keys of a spec's `data` mapping when it names a file."""

import re
from datetime import date
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, field_validator

_SEPARATOR_WORDS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


class LongColumns(BaseModel):
    """The two columns of a long table."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str | int = Field(description="The column that names each row's series.")
    value: str | int = Field(description="The column that holds the values.")


class TableFile(BaseModel):
    """A file, the part of it to use, and how to read it where that is ambiguous."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    file: str | list[str] = Field(
        min_length=1, description="Path of the file, relative to the spec, or a list with one for each unit."
    )
    sheet: str | int | None = Field(None, description="The sheet of a workbook: its name, or its number from 1.")
    columns: list[str | int] | None = Field(
        None, min_length=1, description="Columns to use, in this order: names, or numbers from 1."
    )
    rows: str | int | None = Field(
        None, description="Range of data rows to use, counted from 1 after `where`: 1-30, or 5- to the end."
    )
    where: dict[str | int, str | int | float] | None = Field(
        None, description="Keep the rows in which each of these columns has this value."
    )
    time: str | int | Literal[False] | list[str | int] | None = Field(
        None,
        description="The time column, several such as [year, week], or false for none. "
        "By default it is found by name or content.",
    )
    unit: str | int | None = Field(None, description="The column that tells a panel's units apart.")
    long: LongColumns | Literal["across"] | None = Field(
        None,
        description="Write {name: metric, value: count} if one column names the series and another holds the values, "
        "or `across` if the times run along the header.",
    )
    cumulative: list[str | int] | bool = Field(
        False, description="The columns that are running totals, or true for all. Their increases are used."
    )
    first_total: Literal["increase", "baseline"] | None = Field(
        None, description="Whether a running total's first value is an increase from 0, the default, or a baseline."
    )
    separator: str | None = Field(
        None, description="What parts the cells: one character, tab, space, or none for a single column."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    encoding: str | None = Field(None, description="The text encoding, such as cp1250.")
    header: bool | None = Field(None, description="Whether the table starts with a row of column names.")
    comments: bool | None = Field(None, description="Whether lines that start with # are comments, or rows.")
    date_format: str | None = Field(None, description="The dates' strptime format, such as %d/%m/%Y.")
    calendar: Literal["iso", "mmwr"] | None = Field(None, description="The calendar that numbered weeks follow.")
    missing: list[str | int | float] = Field(
        default_factory=list, description="Further cells that mean a missing value, such as -999."
    )

    @property
    def time_keys(self) -> list[str | int]:
        """The columns that `time` names."""
        if self.time is None or self.time is False:
            return []
        return self.time if isinstance(self.time, list) else [self.time]

    @property
    def running_totals(self) -> list[str | int]:
        """The columns that `cumulative` names."""
        return self.cumulative if isinstance(self.cumulative, list) else []

    @field_validator("columns", "missing", "cumulative", mode="before")
    @classmethod
    def _allow_one_item(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int | float) and not isinstance(value, bool) else value

    @field_validator("long", mode="before")
    @classmethod
    def _known_shape(cls, value: Any) -> Any:
        if isinstance(value, dict) and value.keys() != {"name", "value"}:
            raise ValueError("This takes the two keys `name` and `value`")
        if not isinstance(value, dict | LongColumns) and value not in (None, "across"):
            raise ValueError(f"{value!r:.40} is no shape of table")
        return value

    @field_validator("time", mode="before")
    @classmethod
    def _refuse_true(cls, value: Any) -> Any:
        if value is True:
            raise ValueError("Give the time column's name or number, or false for none")
        return value

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is None or value == "none":
            return value
        value = _SEPARATOR_WORDS.get(value, value)
        if not re.fullmatch(r'[^\w"\r\n\0]', value):
            raise ValueError("Give one punctuation character, or tab, space or none")
        return value


class DataFile(TableFile):
    """A data file, the part of it to use, and how to read it where that is ambiguous."""

    start: FiniteFloat | str | None = Field(
        None,
        union_mode="left_to_right",
        description="The time of the initial state, or its date. By default one first step before the first row.",
    )

    each: str | None = Field(None, description="The column that tells data sets apart, each to be fitted by itself.")
    until: FiniteFloat | str | None = Field(
        None, union_mode="left_to_right", description="The last time or date to use. Later rows are left out."
    )

    time_unit: Literal["hour", "day", "week", "month", "year"] | None = Field(
        None, description="What dates count in, and so what the model's rates are per. By default days."
    )

    replicates: bool = Field(False, description="Whether rows at one time are further observations of the same state.")

    sample: bool = Field(False, strict=True, description="Whether the rows are a sample, and so have no order.")

    @field_validator("time_unit", mode="before")
    @classmethod
    def _allow_plural(cls, value: Any) -> Any:
        return value.removesuffix("s") if isinstance(value, str) else value

    @field_validator("start", "until", mode="before")
    @classmethod
    def _date_as_text(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("Give a number or a date")
        return value.isoformat() if isinstance(value, date) else value


class CovariateFile(TableFile):
    """What is known at each time beside the data: in a file of its own, or in `columns` of the data's file."""

    file: str | list[str] = Field("", description="Path of the file, relative to the spec. By default the data's.")
    between: Literal["linear", "constant", "backward"] = Field(
        "linear", description="A covariate's course from one of its times to the next."
    )
