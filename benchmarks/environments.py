"""One virtual environment per peer under .bench/, and the way to run a script in it.

The peers cannot share one: particles needs NumPy 1 and JAX needs NumPy 2.
`python -m benchmarks.environments` installs them all ahead of a benchmark.
"""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BENCH = ROOT / ".bench"

# The peer, and whatever else decides its speed.
REQUIREMENTS = {
    "pyabc": ["pyabc==0.13.0", "numba==0.68.1", "numpy==2.4.6", "scipy==1.17.1", "pandas==3.1.2", "pydantic==2.14.4"],
    "elfi": ["elfi==0.8.8", "numpy==2.4.6", "scipy==1.17.1"],
    "particles": ["particles==0.4", "numba==0.68.1", "numpy==1.26.4", "scipy==1.17.1"],
    "pypomp": ["pypomp==1.1.0", "jax==0.10.2", "jaxlib==0.10.2", "numpy==2.4.6"],
    "rebop": ["rebop==0.9.2", "numpy==2.4.6"],
    "sbi": ["sbi==0.27.0", "torch==2.13.0"],
    "scikit-learn": ["scikit-learn==1.9.1", "numpy==2.4.6", "scipy==1.17.1"],
    "libroadrunner": ["libroadrunner==2.12.0", "antimony==3.3.0", "numpy==2.4.6"],
}
SBIBM_VERSION = "1.1.0"

# Script: its environment and its module under benchmarks.
SCRIPTS = {
    "pyabc_tuberculosis": ("pyabc", "peers.pyabc_tuberculosis"),
    "pyabc_sleeping": ("pyabc", "peers.pyabc_sleeping"),
    "pyabc_tasks": ("pyabc", "peers.pyabc_tasks"),
    "elfi_normal_mixture": ("elfi", "peers.elfi_normal_mixture"),
    "particles_filter": ("particles", "peers.particles_filter"),
    "particles_pmmh": ("particles", "peers.particles_pmmh"),
    "pypomp_filter": ("pypomp", "peers.pypomp_filter"),
    "pypomp_pmmh": ("pypomp", "peers.pypomp_pmmh"),
    "pypomp_epidemics": ("pypomp", "peers.pypomp_epidemics"),
    "rebop_events": ("rebop", "peers.rebop_events"),
    "roadrunner_solves": ("libroadrunner", "peers.roadrunner_solves"),
    "sbi_nle": ("sbi", "peers.sbi_nle"),
    "c2st": ("scikit-learn", "c2st"),
}

# Parallel work comes from the peers' own processes; library threads on top would only contend.
SINGLE_THREADED = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "JAX_PLATFORMS": "cpu",
}


def run_peer(script, *, cores=1, **arguments):
    """Run a script's `main(**arguments)` on the first `cores` allowed CPUs and return its result.

    The result also holds `cores` and `versions`, those of Python and of the pinned packages.
    """
    name, module = SCRIPTS[script]
    allowed = sorted(os.sched_getaffinity(0))
    if not 1 <= cores <= len(allowed):
        raise ValueError(f"{script} was given {cores} cores, but {len(allowed)} are available")
    request = {
        "module": f"benchmarks.{module}",
        "cpus": allowed[:cores],
        "packages": [requirement.partition("==")[0] for requirement in REQUIREMENTS[name]],
        "arguments": arguments,
    }
    finished = subprocess.run(
        [environment(name), "-I", ROOT / "benchmarks/peers/launch.py", ROOT],
        input=json.dumps(request, default=_as_json),
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | SINGLE_THREADED,
    )
    if finished.returncode:
        raise RuntimeError(f"{script} ended with status {finished.returncode}:\n{finished.stderr}")
    return json.loads(finished.stdout.splitlines()[-1])


def environment(name):
    """The Python of a peer's environment, which is built if it is missing, unfinished or out of date."""
    folder = BENCH / name
    python = folder / "bin" / "python"
    stamp = folder / "installed.txt"  # Written last, so that an interrupted install is redone.
    wanted = "\n".join([sys.version, *REQUIREMENTS[name]])
    if not (python.exists() and stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing {name} in {folder}", file=sys.stderr)
        venv.create(folder, clear=True, symlinks=True, with_pip=True)
        # Compiling every module of every dependency would take longer than the install itself.
        _pip(python, "install", "--prefer-binary", "--no-compile", *REQUIREMENTS[name])
        stamp.write_text(wanted)
    return python


def sbibm_wheel():
    """The sbibm package as a zip file. It is never installed, because it depends on torch."""
    wheel = BENCH / f"sbibm-{SBIBM_VERSION}-py2.py3-none-any.whl"
    if not wheel.exists():
        options = ["--no-deps", "--only-binary", ":all:", "--dest", BENCH]
        _pip(environment("scikit-learn"), "download", *options, f"sbibm=={SBIBM_VERSION}")
    return wheel


def _pip(python, *arguments):
    subprocess.run([python, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments], check=True)


def _as_json(value):
    return str(value.resolve()) if isinstance(value, Path) else value.tolist()


if __name__ == "__main__":
    for peer in REQUIREMENTS:
        environment(peer)
    sbibm_wheel()
