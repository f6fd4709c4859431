"""Tables and warnings on the terminal."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from abcsmc.text import duration, figure, printable

_DIGITS = {"ess": 1, "mcse": 2, "ess_tail": 1}
_COLUMNS = ("mean", "sd", "q2.5", "median", "q97.5", "ess", "mcse", "ess_tail", "r_hat")


def say(text: object = "") -> None:
    print(printable(text))


def warn(message: str) -> None:
    sys.stdout.flush()
    print(printable(f"warning: {message}"), file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left. No cell is ever cut to fit the terminal."""
    from rich.cells import cell_len

    lines = [[printable(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        print(
            "  ".join(
                cell + gap if i < text_columns else gap + cell
                for i, (cell, gap) in enumerate(zip(line, gaps, strict=True))
            ).rstrip()
        )


def _cell(column: str, value: float | None) -> str:
    return f"{value:.3f}" if column == "r_hat" and value is not None else figure(value, _DIGITS.get(column, 4))


def print_summary(summary: Mapping[str, Any]) -> None:
    title = "/".join(filter(None, (summary["name"], summary["variant"])))
    seeds = len(summary["seeds"])
    facts = [
        summary["algorithm"],
        f"{seeds} seed{'s' * (seeds > 1)}",
        f"{summary['simulations']:,} simulations",
        duration(summary["seconds"]),
    ]
    ending = [f"stopped by: {summary['stop_reason']}"]
    if summary["tolerance"] is not None:
        ending.append(f"tolerance {summary['tolerance']:.4g}")
    if summary["log_evidence"] is not None:
        ending.append(f"log evidence {summary['log_evidence']:.3f} +/- {summary['log_evidence_error']:.2g}")
    say(f"{title}: {', '.join(facts)}\n{', '.join(ending)}\n")
    rows = summary["parameters"]
    columns = [column for column in _COLUMNS if any(column in row for row in rows.values())]
    print_table(
        ["", *columns], ([name, *(_cell(column, row.get(column)) for column in columns)] for name, row in rows.items())
    )
    say()
    for note in summary["notes"]:
        say(f"note: {note}")
    for message in summary["warnings"]:
        warn(message)
