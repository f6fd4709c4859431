"""Runs the SBML Test Suite's cases, all in one process.

    python -m tests.support.sbml_suite FOLDER [CASE ...]

Each case is a folder somewhere under FOLDER, with its model, its settings and its results. It passes, is refused, or
is wrong. The status is 1 if any is wrong.
"""

import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from abcsmc.errors import InputError
from abcsmc.models import protocol
from abcsmc.models.reactions.program import network_program
from abcsmc.spec.imported.sbml import define_from_sbml
from abcsmc.spec.imported.sbml_file import SbmlFile
from abcsmc.spec.imported.settings import SbmlSettings
from abcsmc.spec.validation import validate
from abcsmc.tables.source import load_table

RUNS = 10_000  # of a stochastic case, as the suite advises
# An observation must be finite, so these stand for the values that are not.
_STAND_INS = {1e308: np.inf, -1e308: -np.inf, 1.5e308: np.nan}
_LARGEST_SCORE = 4.5  # standard errors, which a right simulator passes at one in 150,000 points


def simulate(path, expressions, times, method="ode", runs=1, **keys):
    """The values of some expressions, as (run, time, expression)."""
    observe = {f"y{i}": text for i, text in enumerate(expressions)}
    settings = validate(SbmlSettings, {"sbml": str(path), "observe": observe, "method": method, **keys}, "model")
    with tempfile.TemporaryDirectory() as folder:
        rows = [f"time,{','.join(observe)}", *(f"{float(time)!r}{',0' * len(observe)}" for time in times)]
        Path(folder, "rows.csv").write_text("\n".join(rows))
        table = load_table({"file": "rows.csv", "time": "time"}, Path(folder))
    definition = define_from_sbml(settings, table, Path(), {})
    linked, rng = network_program(definition, [], {}).link(), np.random.Generator(np.random.SFC64(1))
    paths = np.full((runs, len(times) + 1, len(definition.state_names) + len(observe)), np.nan)
    for own in paths:
        linked.call(protocol.PATH, rng, np.zeros(1), own.ravel(), 0)
    if np.isnan(paths[:, 1:, 0]).any():
        raise InputError(f"the simulation {definition.cause_of_nan}")
    return paths[:, 1:, -len(observe) :]


def _names(settings, key):
    return [name.strip() for name in settings.get(key, "").split(",") if name.strip()]


def _expressions(path, settings):
    file = SbmlFile(path)
    for name in _names(settings, "variables"):
        text, species = name, file.model.getSpecies(name)
        if species and file.model.getCompartment(size := species.getCompartment()).getSpatialDimensionsAsDouble() != 0:
            if species.getHasOnlySubstanceUnits():
                text += f" / {size}" * (name in _names(settings, "concentration"))
            else:
                text += f" * {size}" * (name in _names(settings, "amount"))
        yield f"where(abs({text}) < 1e308, {text}, where({text} > 0, 1e308, where({text} < 0, -1e308, 1.5e308)))"


def _misses_of_moments(found, names, expected):
    """The suite's own test fails a right simulator at a few points of every case, so this one is set by all points."""
    for name, values in zip(names, np.moveaxis(found, 2, 0), strict=True):
        mean, sd = expected[f"{name}-mean"], expected[f"{name}-sd"]
        squares = (values - mean) ** 2
        errors = {"mean": (values.mean(0) - mean, sd), "variance": (squares.mean(0) - sd**2, squares.std(0))}
        for moment, (error, spread) in errors.items():
            rounding = 1e-4 * (1 + (sd if moment == "variance" else 0))
            if (abs(error) > _LARGEST_SCORE * spread / np.sqrt(len(values)) + rounding).any():
                yield f"the {moment} of {name}"


def _misses_of_course(found, names, expected, settings):
    for stand_in, value in _STAND_INS.items():
        found[found == stand_in] = value
    for name, values in zip(names, found[0].T, strict=True):
        bounds = {"atol": float(settings["absolute"]), "rtol": float(settings["relative"])}
        if not (close := np.isclose(values, expected[name], equal_nan=True, **bounds)).all():
            row = close.argmin()
            yield f"{name} in row {row} is {values[row]:.8g}, not {expected[name][row]:.8g}"


def run_case(settings_file):
    """Its outcome, and the reason."""
    case = str(settings_file).removesuffix("-settings.txt")
    settings = dict(re.findall(r"(?m)^(\w+):[ \t]*(.*)$", settings_file.read_text()))
    models = sorted(settings_file.parent.glob("*-sbml-l[23]v?.xml"))
    header, *rows = (line.split(",") for line in Path(f"{case}-results.csv").read_text().strip().splitlines())
    expected = dict(zip(map(str.strip, header), np.array(rows, float).T, strict=True))
    names, is_random = _names(settings, "variables"), "meanRange" in settings
    try:
        expressions = list(_expressions(models[-1], settings))
        times = float(settings["start"]) + np.linspace(0, float(settings["duration"]), int(settings["steps"]) + 1)
        found = simulate(models[-1], expressions, times, *(("exact", RUNS) if is_random else ()))
    except InputError as error:
        return "refused", str(error)
    misses = (
        _misses_of_moments(found, names, expected) if is_random else _misses_of_course(found, names, expected, settings)
    )
    return ("wrong", miss) if (miss := next(misses, "")) else ("passed", "")


def main(folder, *chosen):
    counts = Counter()
    for settings_file in sorted(Path(folder).rglob("*-settings.txt")):
        if not chosen or settings_file.parent.name in chosen:
            outcome, reason = run_case(settings_file)
            counts[outcome] += 1
            print(settings_file.parent.relative_to(folder), outcome, reason, flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    return int(counts["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
