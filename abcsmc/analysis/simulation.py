"""What `abcsmc simulate` makes of a spec, from the command line or from Python."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from abcsmc.analysis.forecast.making import ForecastRequest, forecast_of_spec, load_fit
from abcsmc.analysis.posterior import Posterior
from abcsmc.analysis.predictive import model_differences
from abcsmc.analysis.reference.simulating import table_of_models
from abcsmc.analysis.synthetic import fixed_at, posterior_source, prior_source, with_nominal
from abcsmc.analysis.synthetic_tables import Correlation, SyntheticTable, data_table, summaries_table
from abcsmc.errors import InputError, suggest
from abcsmc.models.running.session import close_sessions
from abcsmc.spec.experiment import Experiment, build_experiment
from abcsmc.spec.study import Study, Variant

_MANY = 1000
_SIMULATED = ("model", "data", "covariates", "prior", "derived")


@dataclass(frozen=True)
class SimulationRequest:
    at: Mapping[str, Any] = field(default_factory=dict)
    posterior: Path | None = None
    replicates: int | None = None
    seed: int | None = None
    summaries: bool = False
    forecast: int | None = None
    variant: str | None = None
    states: bool = False

    def __post_init__(self) -> None:
        if self.states and self.summaries:
            raise InputError("--states does not go with --summaries")
        if self.forecast and (self.summaries or not self.posterior):
            raise InputError("--forecast needs --posterior PATH, and does not go with --summaries")

    @property
    def count(self) -> int:
        return self.replicates or (_MANY if self.summaries or self.forecast else 1)


class Simulated(NamedTuple):
    heading: str
    table: SyntheticTable
    correlations: Sequence[Correlation]


def _distinct(variants: Sequence[Variant]) -> list[Variant]:
    """One of each model and prior, if all have the same data."""
    found: dict[str, Variant] = {}
    for variant in variants:
        found.setdefault(repr([variant.values.get(block) for block in ("model", "covariates", "prior")]), variant)
    return [*found.values()] if len({repr(variant.values.get("data")) for variant in variants}) == 1 else []


def _choose(variants: Sequence[Variant], label: str | None, fitted: Posterior | None) -> Variant:
    by_label = {variant.label: variant for variant in variants if variant.label}
    if label is not None and label not in by_label:
        raise InputError(f"--variant: the spec has no variant {label!r}. {suggest(label, by_label)}")
    if chosen := by_label.get(label or (fitted.origin.variant if fitted else "")):
        return chosen
    simulated = [[values.get(block) for block in _SIMULATED] for values in (variant.values for variant in variants)]
    if any(blocks != simulated[0] for blocks in simulated):
        raise InputError(f"the spec is a sweep. Choose one of these with --variant: {', '.join(by_label):.1000}")
    return variants[0]


def _simulate(experiment: Experiment, fitted: Posterior | None, request: SimulationRequest, seed: int) -> Simulated:
    correlations: Sequence[Correlation] = ()
    if fitted and request.forecast:
        ahead = ForecastRequest(request.forecast, draws=request.count, seed=seed)
        kind, table = "Forecast", forecast_of_spec(experiment, fitted, ahead)
    else:
        source = posterior_source(experiment, fitted) if fitted else prior_source(experiment)
        if request.summaries:
            kind, (table, correlations) = (
                "Synthetic summaries",
                summaries_table(experiment, source, seed, request.count),
            )
        else:
            kind, table = "Synthetic data", data_table(experiment, source, seed, request.count, request.states)
    origin = f"from the posterior of {fitted.title}" if fitted else "from the prior"
    given = f"with {' and '.join(request.at)} given" if request.at else ""
    origin = f"{origin} {given}".strip() if experiment.prior.free else "at given parameters"
    if experiment.model.definition.nominal and not (fitted or request.summaries):
        origin = f"at its nominal values {given}".strip()
    heading = f"{kind}: {experiment.model.name} simulated by abcsmc {origin}, seed {seed}."
    return Simulated(heading, table, correlations)


def simulate_study(study: Study, request: SimulationRequest, warn: Callable[[str], None]) -> Simulated:
    if (
        request.summaries
        and not (request.posterior or request.variant)
        and len(models := _distinct(study.variants)) > 1
    ):
        seed = study.seeds[0] if request.seed is None else request.seed
        experiments = [fixed_at(build_experiment(variant), request.at) for variant in models]
        heading = f"Synthetic summaries: {len(models)} models simulated by abcsmc from their priors, seed {seed}."
        return Simulated(heading, table_of_models(experiments, seed, request.count, warn), ())
    fitted = load_fit(request.posterior, warn) if request.posterior else None
    as_typed = build_experiment(_choose(study.variants, request.variant, fitted))
    for message in as_typed.table.warnings:
        warn(message)
    if fitted and (differences := model_differences(as_typed, fitted)):
        warn(f"the spec is not the one that {fitted.place} was fitted with: {'; '.join(differences)}.")
    experiment = fixed_at(as_typed, request.at if fitted or request.summaries else with_nominal(as_typed, request.at))
    try:
        simulated = _simulate(experiment, fitted, request, study.seeds[0] if request.seed is None else request.seed)
    finally:
        close_sessions(experiment.model.program)
    for message in simulated.table.warnings:
        warn(message)
    return simulated
