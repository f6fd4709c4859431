"""A forecast in the format that was asked for."""

from abcsmc.analysis.forecast.hub import HubNames, hub_table, quantiles_of
from abcsmc.analysis.forecast.making import Forecast, ForecastRequest, make_forecast
from abcsmc.analysis.forecast.moments import is_dated
from abcsmc.analysis.forecast.sources import Sources
from abcsmc.analysis.forecast.tables import Columns, bands_table, draws_table, totals_table
from abcsmc.analysis.posterior import Posterior
from abcsmc.errors import InputError, suggest
from abcsmc.spec.scenarios import BASELINE
from abcsmc.text import listed

_TABLES = {"bands": bands_table, "draws": draws_table, "totals": totals_table}
_HUB = "hub"


def check_format(name: str, names: HubNames) -> None:
    if name not in (*_TABLES, _HUB):
        raise InputError(f"--format: {name!r} is not known. {suggest(name, [*_TABLES, _HUB])}")
    if name != _HUB and (names.targets or names.location or names.reference_date):
        raise InputError("--target, --location and --reference-date go with --format hub")


def _chosen_place(posterior: Posterior) -> str | None:
    """The value by which `where` picked one series, if its column is that of a location."""
    data = posterior.origin.spec["data"]
    where = data.get("where") or {} if isinstance(data, dict) and not posterior.origin.row_units else {}
    return next((str(value) for key, value in where.items() if str(key).casefold() == "location"), None)


def forecast_as(
    name: str, posterior: Posterior, sources: Sources, request: ForecastRequest, names: HubNames
) -> tuple[Columns, Forecast]:
    forecast = make_forecast(posterior, sources, request)
    if name != _HUB:
        return _TABLES[name](forecast.scenarios), forecast
    paths = forecast.scenarios[scenario := (request.steps and request.scenario) or BASELINE]
    names = HubNames(names.targets, names.location or _chosen_place(posterior), names.reference_date)
    table = hub_table(list(quantiles_of(paths, scenario, names)))
    if len(forecast.scenarios) > 1:
        forecast.notes.append(f"A hub file holds one scenario, and this has {scenario}. --scenario chooses it.")
    if len(dates := sorted(set(table["reference_date"]))) > 1:
        forecast.warnings.append(
            f"the units' data end at different times, so this file has the reference dates {listed(dates)}. "
            "A hub takes one, which --reference-date sets."
        )
    if not is_dated(paths.clock):
        forecast.warnings.append("the data have no dates, so this file has times. It can be scored, but not sent in.")
    return table, forecast
