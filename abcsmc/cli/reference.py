"""What the commands do for a reference table. They import this only when they meet one."""

import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from abcsmc.analysis.reference import tables
from abcsmc.analysis.reference.running import cross_validate, run_study
from abcsmc.analysis.reference.summaries import all_warnings, export_tables, shared_remarks, summaries_of
from abcsmc.analysis.reference.training import Workshop
from abcsmc.analysis.summary_table import summary_cells
from abcsmc.cli.display import print_table, say, warn
from abcsmc.errors import InputError
from abcsmc.execution.folders import prepare_folder
from abcsmc.execution.progress import reporter_for_terminal
from abcsmc.execution.signals import Interruption
from abcsmc.files import replacing
from abcsmc.machine import available_cores
from abcsmc.reference.table import ReferenceTable, present
from abcsmc.results.reference import ReferenceResult, read_reference
from abcsmc.spec.reference import build_job
from abcsmc.spec.study import Study
from abcsmc.tables.writing import write_rows
from abcsmc.text import listed

_MOST_DATASETS = 30


def refuse_flags(given: Mapping[str, Any]) -> None:
    if used := [flag for flag, value in given.items() if value]:
        raise InputError(f"a reference table is fitted in one process, and has no tasks. Leave out {used[0]}.")


def _workshop(workers: int | None, interruption: Interruption) -> Workshop:
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers should be 1 or more; it is {workers}")
    return Workshop(workers or available_cores(), reporter_for_terminal(), interruption)


def _show(cells: tables.Cells, text_columns: int = 1) -> None:
    if cells[1]:
        print_table(*cells, text_columns)
        say()


def print_result(result: ReferenceResult) -> None:
    entries, (_, notes) = summaries_of(result), shared_remarks(result)
    first, importance = entries[0], result.training["importance"]
    say(f"{result.title}: {tables.heading(entries)}\n")
    if result.labels:
        _show(tables.dataset_cells(entries[:_MOST_DATASETS]), 1 + result.outline.chooses)
        say(f"`abcsmc summary` has every parameter of all {len(entries):,} data sets, with --json or --csv.\n")
    else:
        notes += result.answers[0]["notes"]
        if result.outline.chooses:
            _show(tables.model_cells(first))
        if first["parameters"] and result.outline.chooses:
            say(f"Given the model {first['model']}:\n")
        _show(summary_cells(first))
    if result.outline.chooses:
        say(f"{tables.error_line(first)}\n")
        _show(tables.confusion_cells(first))
    of_parameters = {} if result.labels and result.outline.chooses else first["importance"]["parameters"]
    if lines := tables.importance_lines(importance["choice"], of_parameters):
        say("\n  ".join(["The summaries that matter most to", *lines]) + "\n")
    for note in notes:
        say(f"note: {note}")
    for message in all_warnings(result):
        warn(message)


def run(study: Study, out: Path, workers: int | None, force: bool, interruption: Interruption) -> bool:
    """Returns whether some data set has no answer."""
    short = False
    for path in run_study(study, out, _workshop(workers, interruption), force=force):
        print_result(result := read_reference(path))
        say(f"Results: {path}\n")
        short |= any(answer["stopped_short"] for answer in result.answers)
    return short


def _write_records(stream: TextIO, rows: Sequence[Mapping[str, Any]]) -> None:
    names = list(dict.fromkeys(column for row in rows for column in row))
    write_rows(stream, names, ([row.get(name) for name in names] for row in rows))


def summary(places: Sequence[Path], *, is_sweep: bool, as_json: bool, as_csv: bool) -> None:
    results = list(map(read_reference, places))
    entries = [entry for result in results for entry in summaries_of(result)]
    if as_json:
        print(json.dumps(entries if is_sweep or results[0].labels else entries[0], indent=2))
    elif as_csv:
        rows = [
            {key: entry[key] for key in ("variant", "dataset", "model") if entry.get(key)}
            | {f"P({name})": own["probability"] for name, own in entry.get("models", {}).items()}
            | row
            for entry in entries
            for row in [{"parameter": name} | own for name, own in entry["parameters"].items()] or [{}]
        ]
        _write_records(sys.stdout, rows)
        for result in results:
            for message in all_warnings(result):
                warn(message)
    else:
        for result in results:
            print_result(result)


def export(path: Path, places: Sequence[Path], table: str | None, out: Path | None) -> None:
    parts = [export_tables(read_reference(place)) for place in places]
    found = {name: rows for name in parts[0] if (rows := [row for part in parts for row in part[name]])}
    if table and table not in found:
        raise InputError(f"{path} has no {table:.60}. It has {' and '.join(found) or 'no table'}.")
    if table and not out:
        _write_records(sys.stdout, found[table])
        return
    folder, prefix = (out or path.parent, f"{path.stem}-") if path.is_file() else (out or path, "")
    prepare_folder(folder)
    for name in [table] if table else found:
        target = folder / f"{prefix}{name}.csv"
        with replacing(target) as aside, aside.open("w", encoding="utf-8", newline="") as stream:
            _write_records(stream, found[name])
        say(target)


def check(spec: Path, study: Study) -> None:
    say(f"{spec}: {study.name}")
    for variant in study.variants:
        job = build_job(variant, study.seeds)
        count, names = len(job.data.summaries), job.data.names
        say(f"{variant.label}: " * bool(variant.label) + f"{job.algorithm}, trained once")
        say(f"data: {count:,} data set{'s' * (count > 1)}, with the summaries {listed(names)}")
        for line in (*job.data.what_was_read, *job.notes):
            say(f"  {line}")
        if isinstance(table := job.source, ReferenceTable):
            outline = table.outline
            for name, rows, theta in zip(outline.models, outline.rows, table.theta, strict=True):
                parameters = listed([outline.parameters[i] for i in present(theta)]) or "nothing"
                say(f"{f'model {name}' if name else 'table'}: {rows:,} simulations, to estimate {parameters}")
        else:
            say(f"model: {table.model.name}, to be simulated {job.settings['simulations']:,} times")
        for message in (*job.warnings, *job.data.warnings):
            warn(message)
    say(f"\n{spec} is valid.\n")


def calibrate(
    study: Study, out: Path, count: int | None, workers: int | None, as_json: bool, interruption: Interruption
) -> None:
    every = []
    for findings in cross_validate(study, _workshop(workers, interruption), count):
        every.append(findings)
        prepare_folder(folder := out / (findings["variant"] or ""))
        with replacing(saved := folder / "calibration.json") as aside:
            aside.write_text(json.dumps(findings, indent=2) + "\n", encoding="utf-8")
        if as_json:
            continue
        title = "/".join(filter(None, (findings["name"], findings["variant"])))
        say(f"{title}: {findings['algorithm']}, cross-validated on held-out rows\n")
        if "confusion" in findings:
            say(f"{tables.error_line(findings)}\n")
            _show(tables.confusion_cells(findings))
        _show(cells := tables.recovery_cells(findings.get("models") or {"": findings["quantities"]}))
        if cells[1]:
            say("A prediction error is the mean squared error over the variance, so 1 is no better than the prior.")
        for note in findings["notes"]:
            say(f"note: {note}")
        for message in findings["warnings"]:
            warn(message)
        say(f"Results: {saved}\n")
    if as_json:
        print(json.dumps(every if study.variants[0].label else every[0], indent=2))
