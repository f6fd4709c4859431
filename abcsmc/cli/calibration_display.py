"""A calibration's progress and findings on the terminal."""

import re
import time
from collections.abc import Mapping, Sequence
from typing import Any

from abcsmc.cli.display import print_table, say, say_verbatim, warn
from abcsmc.execution.progress import LogReporter
from abcsmc.execution.reporter import Reporter
from abcsmc.text import duration, figure

_LINE_SECONDS = 10.0
_MOST_MESSAGES = 5
_HEIGHT, _CHARTS_ACROSS = 8, 3


class BriefReporter(Reporter):
    """A line now and then for all the fits, and only the first few of their messages."""

    def __init__(self) -> None:
        self._log, self._line, self._written_at = LogReporter(), "", time.monotonic()
        self._kinds: set[str] = set()

    def reached(self, title: str, done: int, total: int) -> None:
        self._line = f"{title}: {done} of {total} data sets done"
        if not done:
            self._log.note(f"{title}: fitting {total} synthetic data sets")
        self._write_if_due("")

    def _write_if_due(self, detail: str) -> None:
        if time.monotonic() - self._written_at > _LINE_SECONDS:
            self._written_at = time.monotonic()
            self._log.note(self._line + detail)

    def _is_news(self, message: str) -> bool:
        known = len(self._kinds)
        if known < _MOST_MESSAGES:
            self._kinds.add(re.sub(r"-?[0-9][0-9.,e+-]*", "0", message))
        return len(self._kinds) > known

    def progress(self, row: Mapping[str, float], *, new_step: bool) -> None:
        if row["seconds"] > _LINE_SECONDS:
            self._write_if_due(f", and {duration(row['seconds'])} spent on the next")

    def note(self, message: str) -> None:
        self._log.note(message)

    def warning(self, message: str) -> None:
        if self._is_news(message):
            self._log.warning(message)

    def error(self, message: str) -> None:
        if self._is_news(message):
            self._log.error(message)


def _chart(name: str, counts: Sequence[int]) -> list[str]:
    """The line of dashes is where the tops of the bars should be."""
    expected = sum(counts) / len(counts)
    unit = max(2 * expected, *counts) / _HEIGHT
    lines = [
        "".join(
            "##" if round(count / unit) >= level else "--" if level == max(1, round(expected / unit)) else "  "
            for count in counts
        )
        for level in range(_HEIGHT, 0, -1)
    ]
    marked = _HEIGHT - max(1, round(expected / unit))
    framed = [f"|{line}{'<' if row == marked else '|'}" for row, line in enumerate(lines)]
    return [name, *framed, "0" + "=" * 2 * len(counts) + "1"]


def _print_histograms(quantities: Mapping[str, Any]) -> None:
    say("Ranks of the true values in their posteriors. The bars should be level with the mark.\n")
    charts = [_chart(name, each["histogram"]) for name, each in quantities.items()]
    for start in range(0, len(charts), _CHARTS_ACROSS):
        beside = charts[start : start + _CHARTS_ACROSS]
        widths = [max(map(len, chart)) for chart in beside]
        for lines in zip(*beside, strict=True):
            say_verbatim("    ".join(line.ljust(width) for line, width in zip(lines, widths, strict=True)).rstrip())
        say()


def _print_tables(quantities: Mapping[str, Any]) -> None:
    levels = [f"in {each['level']:.0%}" for each in next(iter(quantities.values()))["coverage"]]
    tests = (
        [
            name,
            f"{each['shift']:+.2f}",
            f"{each['spread']:.2f}",
            f"{each['p_value']:.2g}",
            *(f"{100 * own['share']:.1f} +/- {100 * own['error']:.1f}" for own in each["coverage"]),
        ]
        for name, each in quantities.items()
    )
    print_table(["", "shift", "spread", "p", *levels], tests)
    say("\nPosterior means against true values:\n")
    keys = {"slope": 4, "slope_error": 2, "intercept": 4, "adjusted_r2": 4}
    lines = (
        [name, *(figure((each["regression"] or {}).get(key), digits) for key, digits in keys.items())]
        for name, each in quantities.items()
    )
    print_table(["", "slope", "+/-", "intercept", "adjusted R2"], lines)
    say()


def print_findings(findings: Mapping[str, Any]) -> None:
    title = "/".join(filter(None, (findings["name"], findings["variant"])))
    counts = ", ".join(f"{count} {status}" for status, count in findings["counts"].items() if count)
    say(
        f"{title}: {findings['algorithm']} on {findings['datasets']} synthetic data sets ({counts}), "
        f"{findings['simulations']:,} simulations, {duration(findings['seconds'])}\n"
    )
    if findings["quantities"]:
        _print_histograms(findings["quantities"])
        _print_tables(findings["quantities"])
    say(findings["verdict"])
    say(f"The test flags a correct sampler about {findings['false_alarm_rate']:.0%} of the time.")
    for note in findings["notes"]:
        say(f"note: {note}")
    for message in findings["warnings"]:
        warn(message)
