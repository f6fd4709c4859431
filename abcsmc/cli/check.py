"""`abcsmc check`."""

from typing import TYPE_CHECKING

from abcsmc.cli.arguments import Seeds, Settings, Specs, Workers
from abcsmc.cli.display import print_table, say, warn
from abcsmc.errors import InputError, SimulatorError
from abcsmc.text import duration, figure

if TYPE_CHECKING:
    from abcsmc.execution.trial import Trial
    from abcsmc.spec.experiment import Experiment
    from abcsmc.tables.table import Table

_VALUES_SHOWN = 6
_VARIANTS_TRIED = 20
_REHEARSAL_SECONDS = 20.0  # for all of a spec's variants together


def _show_table(table: "Table") -> None:
    say(f"data: {table.source}, {len(table):,} row{'s' * (len(table) != 1)}")
    for note in table.notes:
        say(f"  {note}")


def _value(value: float) -> str:
    return "NA" if value != value else f"{value:g}"


def _show_values(experiment: "Experiment") -> None:
    from abcsmc.tables.censoring import SIGNS

    definition, table = experiment.model.definition, experiment.table
    for line in table.what_was_read:
        say(f"  {line}")
    if schedule := definition.schedule:
        for line in schedule.describe():
            say(f"  {line}")
    elif definition.times:
        say(f"  from {definition.times[0]} to {definition.times[-1]}")
    for name, values in {**definition.design, **definition.outcome}.items():
        signs = [SIGNS.get(side, "") for side in definition.censoring.get(name, [0] * len(values))]
        first = ", ".join(sign + _value(value) for sign, value in zip(signs, values[:_VALUES_SHOWN], strict=False))
        gaps = int((values != values).sum())
        rest = f", ..., {signs[-1]}{_value(values[-1])}" if len(values) > _VALUES_SHOWN else ""
        count = f"{len(values):,} value{'s' * (len(values) != 1)}"
        say(f"  {name}: {first}{rest} ({count}{f', {gaps} missing' if gaps else ''})")
    used = {*table.given_names, *(schedule.timing.event_columns if schedule else ())}
    if "name" not in experiment.model_block and (unused := [name for name in table.set_aside if name not in used]):
        say(f"  not used: {', '.join(unused[:20])}{', ...' * (len(unused) > 20)}")


def _free_parameters(experiment: "Experiment") -> str:
    from abcsmc.priors.vectors import Shape, parameter_of

    prior = experiment.prior
    names = dict.fromkeys(parameter_of(name) for name in prior.free)
    text = ", ".join(
        f"{name} with {Shape(prior.vectors[name].labels)}" if name in prior.vectors else name for name in names
    )
    if prior.smoothing:
        text += (
            f"\n  prior from {prior.resolved['from']['path']}: smoothed by a mixture of {len(prior.smoothing.shares)}"
        )
    return text


def _show_network(experiment: "Experiment") -> None:
    from abcsmc.models.reactions.description import describe

    if network := experiment.model.definition.network:
        for line in describe(network):
            say(line)


def _show_model(experiment: "Experiment", trial: "Trial") -> None:
    from abcsmc.sampling.gradients.sources import described_gradient

    model = experiment.model
    how = f"run as Python, because {trial.python_reason}" if trial.python_reason else "compiled"
    say(f"model: {model.name}, {how}")
    if code := model.definition.user_code:
        say(f"  functions used: {', '.join(code.names.values())}")
    if gradient := described_gradient(model):
        say(f"  gradient: {gradient}")
    # `observed` is cached, so it is there only if the algorithm compared summaries.
    if "summaries" in model.definition.functions and "observed" in vars(model):
        shown = [f"{name} = {value:.6g}" for name, value in zip(model.summary_names, model.observed, strict=True)]
        say(f"  observed summaries: {', '.join(shown[:15])}{', ...' * (len(shown) > 15)}")
    say(f"  free parameters: {_free_parameters(experiment)}")
    say(f"  trial: {trial.simulations:,} simulations in {duration(trial.seconds)}, {trial.failed:,} rejected or failed")


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _cost(experiment: "Experiment", trial: "Trial | None") -> list[str]:
    if trial and trial.whole_task:
        (simulations, seconds), word = trial.whole_task, "about"
    else:
        simulations, at_least = experiment.sampler.rough_simulations()
        seconds = simulations * trial.seconds_each if trial else 0.0
        word = "at least" if at_least else "about"
    budget, time_word = experiment.budget, word
    shares = [
        cap / need for cap, need in ((budget.simulations, simulations), (budget.seconds, seconds)) if cap and need
    ]
    if shares and (word == "at least" or min(shares) < 1):
        simulations, seconds, word = min(shares) * simulations, min(shares) * seconds, "at most"
        time_word = "at most" if time_word == "at least" or budget.seconds else time_word
    count = simulations if round(simulations) == budget.simulations else _rounded(simulations)
    return [f"{word} {figure(count, 1)}", f"{time_word} {duration(_rounded(seconds))}" if seconds else "-"]


def _show_other_costs(experiment: "Experiment", trial: "Trial") -> None:
    from abcsmc.analysis.fit_checks import checks_fit
    from abcsmc.analysis.report.replicates import FEWEST_TO_JUDGE, MOST_SETS

    if trial.simulations and checks_fit(experiment, trial.seconds_each):
        say(f"  after sampling: a check of the fit on {FEWEST_TO_JUDGE} to {MOST_SETS:,} simulated data sets")


def check(specs: Specs, seeds: Seeds = None, workers: Workers = None, settings: Settings = None) -> None:
    """Validate specs, load their data, try their models, and show the tasks with a rough cost. Writes no results."""
    from abcsmc.spec.study import load_study_to_run

    studies = [load_study_to_run(spec, settings or (), seeds) for spec in specs]

    from abcsmc.analysis.forecast.scenarios import check_scenarios
    from abcsmc.analysis.step_size import step_warning
    from abcsmc.execution.reporter import Reporter
    from abcsmc.execution.studies import local_surroundings
    from abcsmc.execution.trial import try_experiment
    from abcsmc.spec.experiment import build_experiment

    warned: set[str] = set()

    class WarningsOnly(Reporter):
        def warning(self, message: str) -> None:
            if message not in warned:
                warned.add(message)
                warn(message)

    with local_surroundings(workers, WarningsOnly()) as around:
        for spec, study in zip(specs, studies, strict=True):
            if study.is_reference:
                from abcsmc.cli import reference

                reference.check(spec, study)
                continue
            rows, rehearsal = [], _REHEARSAL_SECONDS / min(len(study.variants), _VARIANTS_TRIED)
            say(f"{spec}: {study.name}")
            warned.clear()
            for index, variant in enumerate(study.variants):
                experiment = build_experiment(variant, None if index else _show_table)
                if index == 0:
                    _show_values(experiment)
                    _show_network(experiment)
                    if scenarios := check_scenarios(experiment):
                        say(f"scenarios: {', '.join(scenarios)}")
                for message in experiment.table.warnings:
                    around.reporter.warning(message)
                if experiment.choice and (choice := str(experiment.choice)) not in warned:
                    warned.add(choice)
                    say(choice)
                _ = experiment.sampler
                try:
                    trial = try_experiment(experiment, around, rehearsal) if index < _VARIANTS_TRIED else None
                    if trial and (doubt := step_warning(experiment)):
                        around.reporter.warning(doubt)
                except SimulatorError as error:
                    raise InputError(f"{spec}: {error}") from None
                if index == 0 and trial:
                    _show_model(experiment, trial)
                    _show_other_costs(experiment, trial)
                first, count = index * len(study.seeds), len(study.seeds)
                tasks = f"{first}-{first + count - 1}" if count > 1 else str(first)
                rows.append(
                    [tasks, experiment.variant.label or "-", experiment.algorithm[0], *_cost(experiment, trial)]
                )
            say()
            print_table(["tasks", "variant", "algorithm", "simulations each", "time each"], rows, text_columns=3)
            total = len(study.variants) * len(study.seeds)
            say(f"\n{spec} is valid: {total:,} task{'s' * (total != 1)}.\n")
