"""`abcsmc status`."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from abcsmc.cli.arguments import Folder, Json
from abcsmc.cli.display import print_table, say
from abcsmc.text import duration

if TYPE_CHECKING:
    from abcsmc.execution.status import TaskStatus

_MOST_DETAILS = 20


def _detail(task: "TaskStatus") -> str:
    line = f"{task.variant}, " * bool(task.variant) + f"seed {task.seed}: {task.state}"
    if task.seconds is not None:
        line += f" (checkpoint at step {task.step}, {task.simulations:,} simulations, {duration(task.seconds)})"
    return f"{line}: {task.error}" if task.error else line


def _print_variants(tasks: Sequence["TaskStatus"], states: Sequence[str]) -> None:
    counts = Counter((task.variant, task.state) for task in tasks)
    labels = dict.fromkeys(task.variant for task in tasks)
    print_table(
        ["variant", *states], ([label or "", *(str(counts[label, state]) for state in states)] for label in labels)
    )
    say()


def status(path: Folder, as_json: Json = False) -> None:
    """Show which tasks are done, running, failed, unfinished, missing or damaged."""
    from abcsmc.execution.status import STATES, damaged_merges, study_status
    from abcsmc.results.seals import DamagedResultError

    tasks = study_status(path)
    counts = dict.fromkeys(STATES, 0) | Counter(task.state for task in tasks)
    merges = damaged_merges(path, tasks)
    if as_json:
        print(
            json.dumps({**counts, "damaged_merges": list(map(str, merges)), "tasks": list(map(vars, tasks))}, indent=2)
        )
        return
    if any(task.variant for task in tasks):
        _print_variants(tasks, STATES)
    totals = ", ".join(f"{count:,} {state}" for state, count in counts.items() if count)
    say(f"{len(tasks):,} task{'s' * (len(tasks) > 1)}: {totals}")
    for merged in merges:
        say(DamagedResultError(merged))
    begun = [task for state in ("damaged", "failed", "running", "unfinished") for task in tasks if task.state == state]
    begun += [task for task in tasks if task.state == "done" and task.error]
    for task in begun[:_MOST_DETAILS]:
        say(_detail(task))
    if len(begun) > _MOST_DETAILS:
        say(f"... and {len(begun) - _MOST_DETAILS:,} more, which --json lists.")
