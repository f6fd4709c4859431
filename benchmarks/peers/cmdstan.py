"""CmdStan on the programs in benchmarks/stan. It comes from conda-forge, so `micromamba` must be on the PATH."""

import json
import shutil
import subprocess
import sys

import numpy as np

from benchmarks.environments import BENCH, ROOT
from benchmarks.timing import stopwatch

VERSION = "2.39"
PROGRAMS, ENVIRONMENT = ROOT / "benchmarks/stan", BENCH / "cmdstan"
BURN_IN, DRAWS = 500, 1000  # with a dense metric, the best of the settings tried
# conda's flags end in -O2, which would override Stan's -O3.
_MAKE = "env CPPFLAGS=-DNDEBUG CXXFLAGS= make -s STANCFLAGS=--O1 STAN_NO_RANGE_CHECKS=true PRECOMPILED_HEADERS=true"


def _micromamba(*arguments, **options):
    subprocess.run(["micromamba", *map(str, arguments)], check=True, stdout=sys.stderr, **options)


def built(name):
    """The first program takes a few minutes, since CmdStan builds itself too."""
    if not (ENVIRONMENT / "bin/cmdstan").exists():
        _micromamba("create", "-qy", "-p", ENVIRONMENT, "-c", "conda-forge", f"cmdstan={VERSION}")
    source, program = PROGRAMS / f"{name}.stan", ENVIRONMENT / name
    if not program.exists() or program.with_suffix(".stan").read_text() != source.read_text():
        shutil.copy(source, program.with_suffix(".stan"))
        _micromamba("run", "-p", ENVIRONMENT, *_MAKE.split(), program, cwd=ENVIRONMENT / "bin/cmdstan")
    return program


def sample(name, data, starts, folder):
    """A chain from each start, one after another. Returns their CPU seconds, and each column as (chain, draw)."""
    program, chains = built(name), []
    (folder / "data.json").write_text(json.dumps(data))
    with stopwatch() as times:
        for chain, start in enumerate(starts, 1):
            (folder / "start.json").write_text(json.dumps(start))
            options = (
                f"sample num_warmup={BURN_IN} num_samples={DRAWS} algorithm=hmc metric=dense_e id={chain} "
                f"random seed=1 data file=data.json init=start.json output file={chain}.csv"
            )
            subprocess.run([program, *options.split()], cwd=folder, check=True, capture_output=True)
    for chain in range(1, len(starts) + 1):
        lines = (folder / f"{chain}.csv").read_text().splitlines()
        names, *rows = (line.split(",") for line in lines if not line.startswith("#"))
        chains.append(np.array(rows, float))
    return times["cpu_seconds"], dict(zip(names, np.moveaxis(chains, 2, 0), strict=True))
