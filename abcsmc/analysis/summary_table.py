"""A summary's heading and table as text, for the terminal and for a notebook."""

from collections.abc import Mapping
from html import escape
from itertools import groupby
from typing import Any

from abcsmc.priors.vectors import parameter_of
from abcsmc.text import duration, figure

_DIGITS = {"ess": 1, "mcse": 2, "ess_tail": 1}
_LONGEST_VECTOR, _ELEMENTS_SHOWN = 50, 10  # a longer one would scroll the rest of the table away
_COLUMNS = ("mean", "sd", "q2.5", "median", "q97.5", "ess", "mcse", "ess_tail", "r_hat")
_OF_A_MAXIMUM = ("estimate", "profile_low", "profile_high", "sd", "q2.5", "q97.5")


def flat_row(row: Mapping[str, Any]) -> dict[str, Any]:
    """With a column for each end of a profile's interval."""
    ends = {f"profile_{side}": end for side, end in row.get("profile", {}).items()}
    return {column: value for column, value in row.items() if column != "profile"} | ends


def maximum_facts(summary: Mapping[str, Any]) -> list[str]:
    if not (starts := summary.get("starts")):
        return []
    error = f" +/- {summary['log_likelihood_error']:.2g}" if summary["log_likelihood_error"] else ""
    return [
        f"log-likelihood {summary['log_likelihood']:.3f}{error}",
        *([] if summary["aic"] is None else [f"AIC {summary['aic']:.2f}"]),
        f"{starts['at_best']:,} of {starts['count']:,} starts reached the best",
    ]


def _cell(column: str, row: Mapping[str, Any]) -> str:
    if (value := row.get(column)) is None and column.startswith("profile_") and column in row:
        return "open"
    return f"{value:.3f}" if column == "r_hat" and value is not None else figure(value, _DIGITS.get(column, 4))


def summary_heading(summary: Mapping[str, Any]) -> list[str]:
    title = "/".join(filter(None, (summary["name"], summary["variant"])))
    seeds = len(summary["seeds"])
    facts = [
        summary["algorithm"],
        f"{seeds} seed{'s' * (seeds > 1)}",
        f"{summary['simulations']:,} simulations",
        duration(summary["seconds"]),
    ]
    ending = [f"stopped by: {summary['stop_reason']}", *maximum_facts(summary)]
    if summary["tolerance"] is not None:
        ending.append(f"tolerance {summary['tolerance']:.4g}")
    if summary["log_evidence"] is not None:
        ending.append(f"log evidence {summary['log_evidence']:.3f} +/- {summary['log_evidence_error']:.2g}")
    return [f"{title}: {', '.join(facts)}", ", ".join(ending)]


def summary_cells(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each quantity."""
    rows = {name: flat_row(row) for name, row in summary["parameters"].items()}
    offered = _OF_A_MAXIMUM if "starts" in summary else _COLUMNS
    columns = [column for column in offered if any(column in row for row in rows.values())]
    cells = []
    for _, elements in groupby(rows, parameter_of):
        names = list(elements)
        shown = names if len(names) <= _LONGEST_VECTOR else names[:_ELEMENTS_SHOWN]
        cells += [[name, *(_cell(column, rows[name]) for column in columns)] for name in shown]
        if hidden := len(names) - len(shown):
            cells.append([f"({hidden:,} more)", *[""] * len(columns)])
    return ["", *columns], cells


def summary_html(summary: Mapping[str, Any]) -> str:
    """Without styles, so that it follows the notebook's theme."""
    header, rows = summary_cells(summary)
    head = "".join(f"<th>{escape(title)}</th>" for title in header)
    body = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    remarks = [("Note", note) for note in summary["notes"]] + [("Warning", text) for text in summary["warnings"]]
    return "\n".join(
        [
            f"<p>{'<br>'.join(map(escape, summary_heading(summary)))}</p>",
            f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>",
            *(f"<p><strong>{kind}:</strong> {escape(text)}</p>" for kind, text in remarks),
        ]
    )
