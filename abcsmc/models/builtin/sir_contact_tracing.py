"""An epidemic seen through its detections, by screening and by contact tracing (Blum and Tran 2009)."""

import math
from typing import Literal

import numpy as np

from abcsmc.errors import InputError, SpecError
from abcsmc.models.definition import Definition
from abcsmc.numerics.jit import Floats, inner, model_function
from abcsmc.numerics.streams import STREAM_WORDS, Words, draw_key, generator, rekey
from abcsmc.options import Count, CountOrZero, Options, Positive
from abcsmc.tables.table import Table

_ROUTES = {"screening": ("screening", "screened", "r1"), "tracing": ("tracing", "traced", "contact_tracing", "r2")}
_MARGIN = 1 + 1e-9  # so that rounding never gives up a simulation that lies exactly at the limit


class Settings(Options):
    susceptibles: CountOrZero
    """How many can be infected, at the start of the first period."""
    infectives: Count
    """How many are infectious then. Nobody has been detected yet."""
    tracing: Literal["mass_action", "frequency"] = "mass_action"
    """The tracing rate: lambda3 I W, or that over I + W. W sums exp(-c age) over the detections so far."""
    period: Positive = 1.0
    """The time that one row of the data covers, in the unit of the rates."""


@inner
def _epidemic(
    stream: Words,
    rates: tuple[float, float, float, float, float],
    start: tuple[float, float],
    frequency: bool,
    observed: Floats,
    limit: float,
    detections: Floats,
) -> float:
    """Fill in `detections`, with time in periods. Returns the infectives left, or NaN once past `limit`."""
    rng, periods = generator(stream), len(detections)
    mu1, lambda1, lambda2, lambda3, c = rates
    susceptibles, infectives = start
    # W as it was when last decayed. It only falls from there, so its tracing rate is a bound for thinning.
    leads, leads_time = 0.0, 0.0
    screened = traced = screening_distance = tracing_distance = 0.0
    for row in range(periods):
        # A curve this far above the data's last value would pass the limit, even if it rose no more.
        most_screened = observed[-1, 0] + (limit - screening_distance) / (periods - row)
        most_traced = observed[-1, 1] + (limit - tracing_distance) / (periods - row)
        screened_before, traced_before, time = screened, traced, float(row)
        while infectives > 0:
            # Rates for one infective, each added to those before it.
            infection = lambda1 * susceptibles
            death = infection + mu1
            screening = death + lambda2
            bound = screening + lambda3 * (leads / (infectives + leads) if frequency else leads)
            time += rng.standard_exponential() / (bound * infectives)
            if not time < row + 1:
                break
            event = rng.random() * bound
            if event < infection:
                susceptibles, infectives = susceptibles - 1, infectives + 1
                continue
            if event < death:
                infectives -= 1
                continue
            leads, leads_time = leads * math.exp(c * (leads_time - time)), time
            if event < screening:
                screened += 1
            elif event < screening + lambda3 * (leads / (infectives + leads) if frequency else leads):
                traced += 1
            else:
                continue
            infectives, leads = infectives - 1, leads + 1
            if screened > most_screened or traced > most_traced:
                return math.nan
        detections[row, 0], detections[row, 1] = screened - screened_before, traced - traced_before
        screening_distance += abs(screened - observed[row, 0])
        tracing_distance += abs(traced - observed[row, 1])
        if max(screening_distance, tracing_distance) > limit:
            return math.nan
    return infectives


@model_function
def simulate(
    rng: np.random.Generator,
    mu1: float,
    lambda1: float,
    lambda2: float,
    lambda3: float,
    c: float,
    susceptibles: int,
    infectives: int,
    frequency: bool,
    period: float,
    curves: Floats,
    limit: float,
) -> tuple[Floats, float]:
    """The detections of each period by each route, and the infectives still undetected at the end."""
    # A stream of its own, so that giving up early leaves the simulations that follow as they would have been.
    stream = np.empty(STREAM_WORDS, np.uint64)
    rekey(stream, draw_key(rng), 0)
    detections = np.full((len(curves), 2), np.nan)
    rates = mu1 * period, lambda1 * period, lambda2 * period, lambda3 * period, c * period
    start = float(susceptibles), float(infectives)
    undetected = _epidemic(stream, rates, start, frequency, curves, limit / period * _MARGIN, detections)
    if math.isnan(undetected):
        detections[0, 0] = math.nan
    return detections, undetected


@model_function
def summaries(values: Floats, period: float) -> Floats:
    """Each route's cumulative curve times the period, so that summed absolute gaps are the L1 distance."""
    detections = values.ravel()
    periods = len(detections) // 2
    curves = np.empty(2 * periods)
    for route in range(2):
        total = 0.0
        for row in range(periods):
            total += detections[2 * row + route]
            curves[route * periods + row] = total * period
    return curves


def _route_order(table: Table, names: tuple[str, ...]) -> list[int]:
    """Where screening and tracing are among the two columns: by name, or else in the order given."""
    screening, tracing = (table.find(*aliases) for aliases in _ROUTES.values())
    if screening == names[1] or tracing == names[0]:
        return [1, 0]
    if screening in names or tracing in names or table.chosen or not table.named:
        return [0, 1]
    raise InputError(
        f"{table.source} has the columns {names[0]} and {names[1]}. Name them `screening` and `tracing`, "
        "or list them in that order with `columns` under `data`."
    )


def define(settings: Settings, table: Table) -> Definition:
    series = table.series(width=2, whole=True, minimum=0, even=True)
    detections = series.values[:, _route_order(table, series.names)]
    if detections.sum() > (people := settings.susceptibles + settings.infectives):
        raise SpecError(
            "model.susceptibles",
            f"the data hold {detections.sum():,.0f} detections, among only {people:,} people. Raise this, "
            "or give each period's new detections in place of running totals.",
        )
    parameters, periods = ("mu1", "lambda1", "lambda2", "lambda3", "c"), len(detections)
    return Definition(
        parameters=parameters,
        bounds=dict.fromkeys(parameters, (0, math.inf)),
        functions={"simulate": simulate, "summaries": summaries},
        outcome=dict(zip(_ROUTES, detections.T, strict=True)),
        constants={
            "susceptibles": settings.susceptibles,
            "infectives": settings.infectives,
            "frequency": settings.tracing == "frequency",
            "period": settings.period,
            "curves": detections.cumsum(axis=0),
        },
        summary_names=tuple(f"{route}_{row + 1}" for route in _ROUTES for row in range(periods)),
        reports=("undetected",),
        metric="manhattan",
        groups=(0,) * periods + (1,) * periods,
        rejects=True,
        times=series.times,
    )
