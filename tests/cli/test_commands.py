import subprocess
import sys
from pathlib import Path

import abcsmc
from abcsmc.algorithms.registry import ALGORITHMS
from abcsmc.models.registry import MODELS
from abcsmc.spec.distributions import PRIORS
from tests.support import CONFIGS, GAUSSIAN, cli, write


def test_version():
    assert cli("--version") == (0, f"abcsmc {abcsmc.__version__}\n", "")


def test_help_imports_nothing_heavy():
    script = "import sys; from abcsmc.cli.main import invoke; invoke(['--help']); print(*sys.modules)"
    words = set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )
    assert {"run", "check", "summary", "report", "compare", "simulate", "calibrate", "submit", "status"} <= words
    assert not {"numpy", "numba", "scipy", "h5py", "pydantic", "matplotlib"} & words


def test_list():
    listing = cli("list").out
    assert all(f"  {name}: " in listing for name in (*MODELS, *ALGORITHMS, *PRIORS))
    assert "alpha (default 0.9): The share" in cli("list", "smc_abc").out
    assert "Did you mean 'pmmh'" in cli("list", "pmh").err


def test_init_overwrites_nothing():
    mine = write("project/configs/tuberculosis.yaml", "mine")
    finished = cli("init", "project")
    assert mine.read_text() == "mine"
    assert "tuberculosis.yaml differs" in finished.err
    assert Path("project/data/san_francisco_tb.csv").exists()


def test_run_logs_plain_progress_and_prints_the_table():
    finished = cli("run", write("a.yaml", GAUSSIAN), write("b.yaml", GAUSSIAN), "--seeds", "1,5-6")
    assert finished.status == 0
    assert sorted(path.name for path in Path("results/b").glob("*.h5")) == [
        "posterior.h5",
        "seed-1.h5",
        "seed-5.h5",
        "seed-6.h5",
    ]
    last = [line for line in finished.err.splitlines() if line.startswith("b, seed 6:")][-1]
    assert all(word in last for word in ("b, seed 6", "step", "tolerance 0.1", "ESS", "acceptance", "simulations/s"))
    assert "\x1b" not in finished.err
    assert finished.out.count("q97.5") == 2


def test_check_shows_what_was_read_and_writes_nothing():
    finished = cli("check", CONFIGS / "tuberculosis.yaml")
    assert finished.status == 0
    for phrase in ("size: 30, 23, 15", "genotypes = 326", "diversity = 0.989224", "compiled", "4 tasks"):
        assert phrase in finished.out
    assert not list(Path().iterdir())


def test_check_tries_the_model():
    write("model.py", "def simulate(rng, theta):\n    return theta + undefined")
    finished = cli("check", write("spec.yaml", GAUSSIAN | {"model": {"file": "model.py"}}))
    assert finished.status == 2
    assert "model.py, line 2" in finished.err
