"""The value of a model's likelihood at fixed parameters, with its Monte Carlo error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from abcsmc.analysis.gradient import gradient_at
from abcsmc.analysis.summary import finite_or_none
from abcsmc.analysis.synthetic import fixed_at, with_nominal
from abcsmc.errors import InputError, SpecError, suggest
from abcsmc.execution.clock import working_time
from abcsmc.execution.driver import Driver, Ledger, Surroundings
from abcsmc.likelihoods.registry import LIKELIHOODS, NEEDS_ANY, offered_by
from abcsmc.models.definition import Definition
from abcsmc.models.model import Model
from abcsmc.models.running.runtime import Runtime
from abcsmc.models.running.session import close_sessions
from abcsmc.numerics.jit import Floats
from abcsmc.priors.parameters import Value
from abcsmc.priors.prior import draw_prior
from abcsmc.priors.vectors import parameter_of
from abcsmc.sampling.base import Problem
from abcsmc.sampling.gradients.sources import described_gradient
from abcsmc.sampling.kernels.metropolis import estimate_again, renew_piece
from abcsmc.sampling.likelihood import Estimator
from abcsmc.sampling.rows import LOG_LIKELIHOOD, POINT
from abcsmc.spec.experiment import Experiment, build_experiment
from abcsmc.spec.layout import Budget
from abcsmc.spec.study import Study
from abcsmc.spec.validation import validate
from abcsmc.tables.censoring import SIGNS
from abcsmc.text import listed

_SIZE_OPTIONS = ("filter_particles", "group_size")
_PARTICLES, _REPEATS = 1000, 10  # enough for an error of about 0.1 on a few dozen rows
_WORST_ROWS = 5
_NOISIEST_SD = 2.0  # beyond it a few repeats seldom hold one of the large estimates that make up the mean
_START_UP_SECONDS = 3.0  # a shorter time may be mostly that of loading code and starting workers, so it is taken again
_TIMED_SECONDS = 0.01


@dataclass(frozen=True)
class Request:
    at: Mapping[str, Value] = field(default_factory=dict)
    particles: int | None = None
    repeats: int | None = None
    kind: str | None = None
    """A key of LIKELIHOODS."""
    seed: int | None = None
    gradient: bool = False


def _choose_kind(model: Model, asked: str | None) -> str:
    if not (offered := offered_by(model)):
        raise InputError(f"{model.name} has no likelihood to evaluate. It needs {NEEDS_ANY.text}.")
    if asked is None:
        return offered[0]
    if not isinstance(asked, str) or asked not in LIKELIHOODS:
        raise InputError(f"there is no kind of likelihood called {asked!r:.60}. {suggest(asked, LIKELIHOODS)}")
    if asked not in offered:
        needs = LIKELIHOODS[asked].needs.text
        raise InputError(f"the {asked} likelihood needs {needs}. {model.name} offers: {', '.join(offered)}.")
    return asked


def _estimator(experiment: Experiment, problem: Problem, request: Request) -> tuple[str, Estimator]:
    """Those of the algorithm's options that describe the likelihood hold here too."""
    block = experiment.layout.algorithm if isinstance(experiment.layout.algorithm, dict) else {}
    kind = LIKELIHOODS[name := _choose_kind(problem.model, request.kind or block.get("likelihood"))]
    options = {key: value for key, value in block.items() if key in kind.Settings.model_fields}
    options |= {"paths": 0} if "paths" in kind.Settings.model_fields else {}
    sizes = [key for key in _SIZE_OPTIONS if key in kind.Settings.model_fields]
    options |= {key: request.particles or options.get(key) or _PARTICLES for key in sizes}
    try:
        return name, kind(validate(kind.Settings, options, "algorithm"), problem)
    except SpecError as error:
        if request.particles and error.key.removeprefix("algorithm.") in sizes:
            raise InputError(f"--particles: {error.problem}") from None
        raise


def _log_mean(logs: Floats) -> Floats:
    return logsumexp(logs, axis=0) - math.log(len(logs))


def _error(logs: Floats) -> float | None:
    """The standard error of the log of the mean, by the jackknife."""
    if np.isfinite(logs).sum() < 2:
        return None
    before, after = np.logaddexp.accumulate(logs), np.logaddexp.accumulate(logs[::-1])[::-1]
    without_each = np.logaddexp(np.append(-np.inf, before[:-1]), np.append(after[1:], -np.inf))
    return float(without_each.std() * math.sqrt(len(logs) - 1))


def _cell(definition: Definition, name: str, row: int) -> float | str | None:
    value, sides = definition.outcome[name][row], definition.censoring.get(name)
    return f"{SIGNS[sides[row]]}{value:g}" if sides is not None and sides[row] else finite_or_none(value)


def _worst_rows(model: Model, running: Floats) -> list[dict[str, Any]]:
    """Each row's log-likelihood given those before it, lowest first. The rows after an impossible one have none."""
    definition = model.definition
    with np.errstate(invalid="ignore"):
        each = np.diff(_log_mean(running), prepend=0.0)
    data = definition.data.reshape(-1, len(definition.outcome))
    if len(each) != len(data):
        return []
    units = np.repeat(definition.units, np.diff(definition.first_rows)).tolist() if definition.units else []
    known = np.flatnonzero(~np.isnan(each) & ~np.isnan(data).all(axis=1))
    return [
        {
            "row": row + 1,
            **({"unit": units[row]} if units else {}),
            "time": definition.times[row] if definition.times else None,
            "data": {name: _cell(definition, name, row) for name in definition.outcome},
            "log_likelihood": finite_or_none(each[row]),
        }
        for row in known[np.argsort(each[known], kind="stable")][:_WORST_ROWS].tolist()
    ]


def _doubts(logs: Floats, worst: list[dict[str, Any]], *, exact: bool) -> list[str]:
    alive = logs[logs > -np.inf]
    where = f" at row {worst[0]['row']}" if worst and not len(alive) else ""
    if exact:
        return [] if len(alive) else [f"The likelihood is 0{where}: these parameters cannot give the data."]
    if not len(alive):
        return [
            f"Every estimate fell to 0{where}: these parameters cannot give the data, or do so too seldom "
            "for this many particles. Check the data, or use more particles."
        ]
    if 2 * len(alive) < len(logs):
        return [f"{len(logs) - len(alive)} of {len(logs)} estimates were 0, so the value is rough. Use more particles."]
    if len(alive) > 1 and (sd := alive.std(ddof=1)) > _NOISIEST_SD:
        return [
            f"The repeats' logs have an sd of {sd:.3g}, so the value is probably too low, by more than its error. "
            "Use more particles."
        ]
    return []


def _fixed(experiment: Experiment, at: Mapping[str, Value]) -> tuple[Experiment, Floats, dict[str, float]]:
    """With theta, and its fixed values by name. A parameter that only other priors use may stay free."""
    fixed = fixed_at(experiment, with_nominal(experiment, at))
    prior, definition = fixed.prior, fixed.model.definition
    taken = {*definition.parameters, *definition.optional_parameters}
    varying = prior.shown(np.isin(np.arange(prior.table.width), prior.table.varying))
    if unsettled := [name for name in varying if varying[name] and parameter_of(name) in taken]:
        wanted = listed(unsettled if set(unsettled) <= set(prior.free) else prior.free)
        advice = "Give each with --at NAME=VALUE, or fix it in the prior."
        raise InputError(f"the likelihood needs a value for {wanted}. {advice}")
    theta = draw_prior(prior.table, 1, key=0).theta[0]
    values = {name: value for name, value in prior.shown(theta.tolist()).items() if not varying[name]}
    return fixed, theta, values


def time_one_call(runtime: Runtime, key: int, first: int, last: int, row: Floats, likelihood: Any) -> tuple[Floats]:
    """A kernel, since handing out a piece of work takes far longer than a quick call."""
    renew_piece(runtime, key, 0, 1, row, likelihood)
    for count in (1, 10, 100, 1000):
        rows, started = np.repeat(row, count, axis=0), working_time()
        renew_piece(runtime, key, 0, count, rows, likelihood)
        if (seconds := working_time() - started) > _TIMED_SECONDS:
            break
    return (np.array([seconds / count]),)


def evaluate(experiment: Experiment, request: Request, seed: int, around: Surroundings) -> dict[str, Any]:
    """What `abcsmc likelihood --json` prints. A likelihood of 0 has None as its logarithm."""
    fixed, theta, parameters = _fixed(experiment, request.at)
    model, ledger, slopes = fixed.model, Ledger(), dict[str, Any]()
    run = Driver(replace(experiment, model=model, budget=Budget()), seed, ledger, around, lambda _: None, fits=False)
    try:
        with experiment.variant.document.located():
            # With the spec's own prior, a synthetic likelihood keeps the summaries that a run would keep.
            kind, estimator = _estimator(experiment, Problem(model, experiment.prior.table), request)
            if request.gradient and not estimator.exact:
                raise InputError(
                    f"--gradient: the {kind} likelihood is a noisy estimate, and has none. "
                    f"It takes {LIKELIHOODS['exact'].needs.text}."
                )
            run.warn_of_inputs(estimator.problem.routine)
            likelihood = estimator.for_fixed_values(estimator.build(run))
            repeats = 1 if estimator.exact else request.repeats or _REPEATS
            rows = np.pad(np.tile(theta, (repeats, 1)), ((0, 0), (POINT, likelihood.payload_size)))

            def estimate() -> tuple[Floats, Floats | None, float]:
                started = working_time()
                running = estimator.running_totals(run, likelihood, theta, repeats)
                logs = estimate_again(run, likelihood, rows)[:, LOG_LIKELIHOOD] if running is None else running[:, -1]
                return logs, running, working_time() - started

            logs, running, seconds = estimate()
            worst = [] if running is None else _worst_rows(model, running)
            run.require_some_finite(1)
            if request.gradient:
                slopes["gradient"] = gradient_at(run, model, fixed.prior, theta)
                slopes["gradient_method"] = described_gradient(model)
            if seconds < _START_UP_SECONDS:
                exact = estimator.exact
                seconds = float(run.map(time_one_call, 1, rows, likelihood)[0][0]) if exact else estimate()[-1]
    finally:
        close_sessions(model.program)
    for message in _doubts(logs, worst, exact=estimator.exact):
        run.warn(message)
    return {
        "variant": experiment.variant.label,
        "kind": kind,
        "parameters": parameters,
        "log_likelihood": finite_or_none(float(_log_mean(logs))),
        "error": 0.0 if estimator.exact else _error(logs),
        "seconds": seconds,
        "particles": None if estimator.exact else likelihood.size,
        "repeats": repeats,
        "estimates": [finite_or_none(value) for value in logs],
        "worst_rows": worst,
        **slopes,
        "warnings": ledger.warnings,
    }


def evaluate_study(study: Study, request: Request, around: Surroundings) -> list[dict[str, Any]]:
    """One value for each variant. All have the same seed, so that a slice is as smooth as it can be."""
    swept = {key[1] for variant in study.variants for key in variant.changes if key[0] == "prior" and len(key) == 2}
    if both := [name for name in request.at if name in swept]:
        raise InputError(f"--at {both[0]}: the spec sweeps this parameter. Keep one of the two.")
    seed, values = study.seeds[0] if request.seed is None else request.seed, []
    for variant in study.variants:
        around.reporter.begin(variant.label or study.name, "evaluating the likelihood")
        try:
            values.append(evaluate(build_experiment(variant), request, seed, around))
        finally:
            around.reporter.end()
    return values
