"""An experiment: one variant checked in full, with its data read, its model bound and its sampler chosen."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from abcsmc.algorithms.auto import AUTO, Choice, choose
from abcsmc.algorithms.registry import ALGORITHMS, algorithm_named
from abcsmc.arrays import Floats
from abcsmc.errors import SpecError, suggest
from abcsmc.expressions.graph import Symbol, symbol
from abcsmc.expressions.reading import python_name, typed_name
from abcsmc.models import protocol
from abcsmc.models.clocks import WEEKDAY
from abcsmc.models.compiling.compiler import routine_address
from abcsmc.models.compiling.routines import obstacle
from abcsmc.models.definition import Definition
from abcsmc.models.model import Model
from abcsmc.models.reactions.definition import define_from_reactions, resolved_block
from abcsmc.models.reactions.doubts import doubts_of_rounding
from abcsmc.models.reactions.naming import parse_groups
from abcsmc.models.reactions.network import Network
from abcsmc.models.reactions.recognition import holds_reactions
from abcsmc.models.reactions.settings import ReactionModel
from abcsmc.models.reactions.surroundings import Surroundings
from abcsmc.models.registry import MODELS, builtin_model, define_builtin
from abcsmc.models.samples import for_sample
from abcsmc.models.user.command import CommandModel, define_from_command, names_a_command
from abcsmc.models.user.file import FileModel, define_from_file
from abcsmc.options import Options
from abcsmc.priors.parameters import ParsedPrior
from abcsmc.priors.prior import draw_prior
from abcsmc.priors.vectors import UNIT
from abcsmc.sampling.base import Problem, Sampler
from abcsmc.spec.dates import options_as_times, own_names, with_times
from abcsmc.spec.derived import Derived, parse_derived
from abcsmc.spec.earlier import doubts_of_states
from abcsmc.spec.imported.settings import PetabSettings, SbmlSettings, imports
from abcsmc.spec.layout import Budget, Layout
from abcsmc.spec.names import refuse_sizes_by_axes, with_python_names
from abcsmc.spec.precompile import precompile_priors
from abcsmc.spec.priors import Groups, untried_prior
from abcsmc.spec.reference_kind import names_a_table, reference_feature
from abcsmc.spec.study import Variant
from abcsmc.spec.table_model import TableModel, define_from_table
from abcsmc.spec.validation import named_block, validate
from abcsmc.spec.varying import (
    by_weekday,
    clocks_for_functions,
    period_groups,
    refuse_varying,
    refuse_varying_in_file,
    weekday_group,
)
from abcsmc.tables.samples import as_sample, says_sample
from abcsmc.tables.source import load_table
from abcsmc.tables.table import Table
from abcsmc.tables.time.literals import DateLiterals

if TYPE_CHECKING:
    from abcsmc.spec.imported.petab import PetabProblem

_DRAWS_TO_JUDGE, _DRAWS_FOR_DELAYS = 100, 500


def _algorithm_block(block: Any) -> tuple[str, dict[str, Any]]:
    if block is None or isinstance(block, dict):
        block = {"name": AUTO} | (block or {})
    return named_block(block, "algorithm", (*ALGORITHMS, AUTO))


@dataclass(frozen=True)
class Experiment:
    variant: Variant
    layout: Layout
    table: Table
    prior: ParsedPrior
    model: Model
    model_block: Mapping[str, Any]
    """With its defaults filled in."""
    derived: Derived
    budget: Budget
    begun_with: str | None = None
    """The algorithm of the work that a run goes on from, which `auto` keeps to."""

    @property
    def _problem(self) -> Problem:
        has_budget = bool(self.budget.simulations or self.budget.seconds)
        timed, most = bool(self.budget.seconds), self.budget.simulations or math.inf
        outputs = () if self.model.definition.deterministic else tuple(self.derived.outputs)
        return Problem(
            self.model,
            self.prior.table,
            has_budget,
            timed=timed,
            most_simulations=most,
            outputs=outputs,
            parsed_prior=self.prior,
            derived=self.derived.formulas,
        )

    @cached_property
    def choice(self) -> Choice | None:
        """What `auto` picked and why. None if the spec names its algorithm."""
        with self.variant.document.located():
            name, options = _algorithm_block(self.layout.algorithm)
            return choose(self._problem, options, self.begun_with) if name == AUTO else None

    @cached_property
    def algorithm(self) -> tuple[str, Options]:
        with self.variant.document.located():
            name, options = _algorithm_block(self.layout.algorithm)
            name = self.choice.name if self.choice else name
            kind = algorithm_named(name)
            if not kind.needs.met_by(self.model):
                working = ", ".join(other for other in ALGORITHMS if algorithm_named(other).needs.met_by(self.model))
                problem = f"{name} needs {kind.needs.text}, which {self.model.name} does not offer."
                if kind.needs.routine is not None and (cause := obstacle(self.model.definition, kind.needs.routine)):
                    problem = f"{name} cannot fit a model with {cause}."
                if kind.needs.routine in (None, protocol.SUMMARISE) and self.model.definition.censoring:
                    problem = f"{name} compares simulations with the data's values, which censored cells do not give."
                raise SpecError("algorithm.name", f"{problem} These would work: {working}.")
            return name, validate(kind.Settings, options, "algorithm")

    @cached_property
    def sampler(self) -> Sampler[Any]:
        """Built on first use, since simulating from a spec needs none. Building it checks the algorithm."""
        name, settings = self.algorithm
        with self.variant.document.located():
            if not self.prior.free:
                raise SpecError("prior", "every parameter is fixed, so there is nothing to infer")
            if algorithm_named(name).needs.routine == protocol.SUMMARISE:
                self._require_no_hidden_path(name)
            return algorithm_named(name).build(settings, self._problem)

    def _require_no_hidden_path(self, algorithm: str) -> None:
        lack = f"{algorithm} keeps no paths of a random network"
        if outputs := self._problem.outputs:
            raise SpecError("derived", f"{lack}, so it has none of {outputs[0]}. Use `pmmh`, or `method: ode`.")
        if hidden := [name for name, walk in self.prior.blocks.walks.items() if not walk.periods]:
            raise SpecError("algorithm", f"{lack}. Name it here, so that the walk {hidden[0]} becomes a parameter.")

    def values_for(self, data: Any) -> dict[str, Any]:
        """The spec with other data on the same times. Its dates are numbers, since those data may have no calendar."""
        blocks = {key: getattr(self.layout, key) for key in ("model", "prior", "derived")}
        data = as_sample(data) if self.model.definition.is_sample else data
        return self.variant.values | {key: block for key, block in blocks.items() if block} | {"data": data}

    @property
    def resolved(self) -> dict[str, Any]:
        """The spec with every default filled in. It is itself a valid spec."""
        name, settings = self.algorithm
        return {
            "name": self.variant.study,
            "model": dict(self.model_block),
            "data": self.layout.data,
            **({} if self.layout.covariates is None else {"covariates": self.layout.covariates}),
            "prior": self.prior.resolved,
            "derived": self.layout.derived or {},
            "algorithm": {"name": name, **settings.model_dump(mode="json")},
            "budget": self.budget.model_dump(),
        }


def _parameters_of_network(prior: ParsedPrior) -> dict[str, Sequence[str] | None]:
    vectors = {name: vector.labels for name, vector in prior.vectors.items() if vector.group != UNIT}
    return {name: vectors.get(name) for name in prior.names}


def _petab_problem(layout: Layout, folder: Path) -> "PetabProblem | None":
    if not imports(layout.model, "petab", folder):
        return None
    from abcsmc.spec.imported.petab import PetabProblem  # it needs an extra

    return PetabProblem(validate(PetabSettings, layout.model, "model"), layout, folder)


def _define(block: Any, table: Table, folder: Path, prior: ParsedPrior) -> tuple[str, Definition, dict[str, Any]]:
    if imports(block, "sbml", folder):
        from abcsmc.spec.imported.sbml import define_from_sbml  # it needs an extra

        sbml = validate(SbmlSettings, block, "model")
        return Path(sbml.sbml).name, define_from_sbml(sbml, table, folder, _parameters_of_network(prior)), sbml.resolved
    if holds_reactions(block, folder):
        reactions = validate(ReactionModel, block, "model")
        around = Surroundings(table, prior.blocks.walks, by_weekday(prior, reactions.groups), _draws_of(prior))
        definition = define_from_reactions(reactions, table, folder, _parameters_of_network(prior), around)
        return "the network", definition, resolved_block(reactions, definition)
    if isinstance(block, dict) and names_a_command(block, folder):
        command = validate(CommandModel, block, "model")
        definition = define_from_command(command, table, folder, list(prior.names))
        return "the command", definition, command.model_dump(exclude=None if command.file else {"file"})
    if isinstance(block, dict) and "file" in block:
        own = validate(FileModel, block, "model")
        definition = define_from_file(own, table, folder, list(prior.names), clocks_for_functions(prior))
        return Path(own.file).name, definition, own.model_dump()
    if names_a_table(block):
        stored = validate(TableModel, block, "model")
        return "the table", define_from_table(stored, table, folder, prior), stored.model_dump(exclude_none=True)
    if isinstance(block, dict) and "name" not in block:
        kinds = "`file:` for your own, `reactions:` for a network, `command:` for a program"
        raise SpecError("model", f"give {kinds}, or `name:` one of {', '.join(MODELS)}")
    name, options = named_block(block, "model", MODELS)
    settings = validate(builtin_model(name).Settings, options, "model")
    return name, define_builtin(name, settings, table), {"name": name, **settings.model_dump(mode="json")}


def _match_parameters(name: str, definition: Definition, prior: ParsedPrior, spare: Collection[str]) -> None:
    wanted = (*definition.parameters, *definition.optional_parameters)
    if extra := [parameter for parameter in prior.names if parameter not in (*wanted, *prior.blocks.used, *spare)]:
        raise SpecError(f"prior.{extra[0]}", f"{name} has no such parameter. {suggest(extra[0], wanted)}")
    if missing := [parameter for parameter in definition.parameters if parameter not in prior.names]:
        needs = ", ".join(definition.parameters)
        if name not in MODELS and {"time", "dt"} & set(missing):
            needs += ". Only state-space functions are told `time` and `dt`; the others take `times`"
        raise SpecError(
            "prior",
            f"there is nothing for {', '.join(missing)}. {name} needs a distribution or a number for each of: {needs}.",
        )
    if name in MODELS and (vectors := [parameter for parameter in wanted if parameter in prior.vectors]):
        raise SpecError(f"prior.{vectors[0]}", f"{name} takes this as a single number, and here it is a vector")


def _match_bounds(name: str, definition: Definition, prior: ParsedPrior) -> None:
    for parameter, (low, high) in definition.bounds.items():
        ranges = [prior.ranges[prior.columns[index]] for index in prior.indices(parameter)]
        least, most = min(ranges)[0], max(edge for _, edge in ranges)
        if least < low or most > high:
            problem = (
                f"{name} needs this between {low:g} and {high:g}, and the prior reaches from {least:g} to {most:g}."
            )
            raise SpecError(f"prior.{parameter}", f"{problem} Truncate it with `low` or `high`.")


def _groups(layout: Layout, table: Table, folder: Path) -> Groups:
    groups = {UNIT: table.units} if table.units else {}
    is_random = False
    if holds_reactions(layout.model, folder):
        reactions = validate(ReactionModel, layout.model, "model")
        groups |= parse_groups(reactions.groups).labels
        is_random = reactions.method != "ode"
    groups |= {} if WEEKDAY in groups else weekday_group(layout.prior, table)
    is_filtered = is_random and _needed_routine(layout.algorithm) != protocol.SUMMARISE
    return groups | period_groups(layout.prior, table, hidden=is_filtered)


def _draws_of(prior: ParsedPrior) -> Callable[[Symbol], Floats]:
    """Of a network's parameter, with those of all units. Nothing is drawn until it is asked for."""
    theta = cache(lambda: draw_prior(prior.tried().table, _DRAWS_FOR_DELAYS, 0).theta)

    def drawn(parameter: Symbol) -> Floats:
        columns = prior.indices(typed_name(parameter.name))
        chosen = columns[sum(parameter.index)] if parameter.index else np.resize(columns, _DRAWS_FOR_DELAYS)
        return theta()[np.arange(_DRAWS_FOR_DELAYS), chosen]

    return drawn


def _drawn(network: Network, prior: ParsedPrior) -> dict[Symbol, Floats]:
    """Draws of the single numbers in the prior, if the network's sizes may be rounded."""
    if network.method == "ode":
        return {}
    theta = draw_prior(prior.table, _DRAWS_TO_JUDGE, 0).theta
    names = [name for name in prior.names if name not in prior.vectors]
    return {symbol("parameter", python_name(name)): theta[:, prior.columns.index(name)] for name in names}


def _needed_routine(block: Any) -> int | None:
    with suppress(SpecError):  # `Experiment.algorithm` reports it, to the commands that need an algorithm
        if (name := _algorithm_block(block)[0]) != AUTO:
            return algorithm_named(name).needs.routine
    return None


def _compile_likeliest_routine(model: Model, block: Any) -> None:
    needed = _needed_routine(block)
    usual = protocol.LOG_LIKELIHOOD, protocol.GUIDED_STEP, protocol.BOOTSTRAP_STEP, protocol.SUMMARISE
    if offered := [routine for routine in (needed, *usual) if routine is not None and model.offers(routine)]:
        routine_address(model.program, offered[0])


def build_experiment(
    variant: Variant,
    show_table: Callable[[Table], None] | None = None,
    *,
    as_fitted: bool = False,
    spare: Collection[str] = (),
) -> Experiment:
    """`show_table` sees the data before the model does, which may refuse them.

    `as_fitted` is for the spec in a result, which must keep the meaning that its fit gave it. The `spare`
    parameters may go unused, as some of a fit's do in a scenario.
    """
    folder = variant.document.folder
    with variant.document.located():
        if feature := reference_feature(variant.values):
            problem = f"this command cannot serve {feature}. Use `abcsmc run`, `check` or `calibrate`."
            raise SpecError("data.each" if feature == "`each`" else "model", problem)
        layout = validate(Layout, with_python_names(variant.values), "")
        budget = validate(Budget, {} if layout.budget is None else layout.budget, "budget")
        if petab := _petab_problem(layout, folder):
            layout = layout.model_copy(update={"prior": petab.prior})
        table = petab.table if petab else load_table(layout.data, folder, layout.covariates)
        if show_table:
            show_table(table)
        groups = _groups(layout, table, folder)
        dates = DateLiterals(table, own_names(layout))
        if not as_fitted:
            refuse_sizes_by_axes(layout.prior, groups, table)
            is_network = holds_reactions(layout.model, folder) or imports(layout.model, "sbml", folder)
            layout = with_times(layout, dates, network=is_network)
        prior = untried_prior(layout.prior, groups, folder)
        # A table of simulations is compared with draws from the prior as it is read.
        wait_for_priors = None if names_a_table(layout.model) else precompile_priors()
        if not wait_for_priors:
            prior = prior.tried()
        table.warnings.extend([*variant.document.warnings, *prior.warnings])
        if petab or imports(layout.model, "sbml", folder):
            refuse_varying_in_file(prior)
        name, definition, model_block = (
            petab.define(_parameters_of_network(prior)) if petab else _define(layout.model, table, folder, prior)
        )
        is_python = definition.user_code and not definition.program_digest
        if is_python and not as_fitted and (times := options_as_times(definition, dates)):
            definition, model_block = (
                replace(definition, constants={**definition.constants, **times}),
                model_block | times,
            )
            layout = layout.model_copy(update={"model": layout.model | times})
        if says_sample(layout.data):
            definition = for_sample(name, definition, table)
        dates.tell()
        table.warnings.extend(doubts_of_states(prior, definition))
        _match_parameters(name, definition, prior, spare)
        refuse_varying(name, definition, prior)
        derived = parse_derived(
            layout.derived or {}, prior, definition.reports, definition.outputs, int(definition.first_rows[-1])
        )
        # Built-in models take every parameter as a float, and so are compiled once.
        model = Model(
            name, definition, prior.columns, () if name in MODELS else prior.whole, prior.table, prior.vectors
        )
        if wait_for_priors:
            _compile_likeliest_routine(model, layout.algorithm)
            wait_for_priors()
            prior = prior.tried()
        _match_bounds(name, definition, prior)
        if definition.network:
            table.warnings.extend(doubts_of_rounding(definition.network, _drawn(definition.network, prior)))
        return Experiment(variant, layout, table, prior, model, model_block, derived, budget)
