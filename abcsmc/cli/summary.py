"""`abcsmc summary`."""

import json
import sys
from typing import Annotated

import typer

from abcsmc.cli.arguments import Json, Results
from abcsmc.cli.display import print_summary, warn
from abcsmc.errors import InputError


def summary(
    path: Results,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the table as CSV.")] = False,
) -> None:
    """Print the posterior table, diagnostics and warnings."""
    from abcsmc.analysis.posterior import load_posterior
    from abcsmc.analysis.summary import SUMMARY_GROUPS, summarise
    from abcsmc.analysis.summary_table import flat_row
    from abcsmc.results.reading import result_places
    from abcsmc.results.reference import reference_places
    from abcsmc.tables.writing import write_rows

    if as_json and as_csv:
        raise InputError("choose one of --json and --csv")
    if places := reference_places(path):
        from abcsmc.cli import reference

        reference.summary(places, is_sweep=places != [path], as_json=as_json, as_csv=as_csv)
        return
    places = result_places(path)
    summaries = [summarise(load_posterior(place, SUMMARY_GROUPS)) for place in places]
    is_sweep = places != [path]
    if as_json:
        print(json.dumps(summaries if is_sweep else summaries[0], indent=2))
    elif as_csv:
        rows = [
            ({"variant": each["variant"] or each["name"]} if is_sweep else {}) | {"parameter": name} | flat_row(row)
            for each in summaries
            for name, row in each["parameters"].items()
        ]
        names = list(dict.fromkeys(column for row in rows for column in row))
        write_rows(sys.stdout, names, ([row.get(name) for name in names] for row in rows))
        for message in (message for each in summaries for message in each["warnings"]):
            warn(message)
    else:
        for each in summaries:
            print_summary(each)
