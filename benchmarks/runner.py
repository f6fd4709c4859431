"""The command line of `make bench` and of `make reproduce`."""

import argparse
import os
import sys
import time
import traceback


def _print_figures(figures):
    """Returns how they stand against their targets."""
    print("| | Median | Range (runs) |\n|---|---|---|")
    verdicts = []
    for figure in figures:
        print(figure.row(), flush=True)
        verdicts += [verdict] if (verdict := figure.verdict()) else []
    return verdicts


def run_by_name(description, usual, others=(), heading=""):
    """Run the functions that the command line names, or else the usual ones. Each yields figures or prints a table."""
    studies = {study.__name__: study for study in (*usual, *others)}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", metavar="NAME", help="run only these")
    parser.add_argument("--list", action="store_true", help="say what there is, and run nothing")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in studies]:
        parser.error(f"there is no {', '.join(unknown)}. Choose from: {', '.join(studies)}")
    if options.list:
        for name, study in studies.items():
            print(f"{name}{'' if study in usual else ' (only by name)'}\n    {study.__doc__}")
        return
    # A developer's setting that would make every start-up slower than a user's.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print(heading)
    verdicts, failed = [], []
    for name in options.names or [study.__name__ for study in usual]:
        print(f"\n### `{name}`\n\n{studies[name].__doc__}\n", flush=True)
        start = time.perf_counter()
        try:
            if (figures := studies[name]()) is not None:
                verdicts += [f"{name}: {verdict}" for verdict in _print_figures(figures)]
        except Exception:  # the others still have their work to do
            traceback.print_exc()
            failed.append(name)
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    if verdicts:
        print("\nTargets, which are for developers and stay out of the manual:", *verdicts, sep="\n  ")
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}")
