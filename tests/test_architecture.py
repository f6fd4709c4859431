"""Imports point one way, as docs/architecture.md says. Those inside functions count too."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import abcsmc
from abcsmc.algorithms.registry import ALGORITHMS

PACKAGE = Path(abcsmc.__file__).parent
# From the top down. A part may import itself and those of later rows, but not its neighbours in a row.
LAYERS = (
    ("__main__", "__init__"),
    ("cli",),
    ("api",),
    ("analysis",),
    ("execution",),
    ("spec",),
    ("results",),
    ("algorithms", "reference"),
    ("likelihoods",),
    ("sampling",),
    ("models",),
    ("priors", "solvers"),
    ("distributions",),
    ("expressions",),
    ("tables", "numerics"),
    ("examples", "files", "machine", "options", "text"),
    ("arrays", "errors", "limits", "version"),
)
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
NUMERICAL = (
    "reference",
    "algorithms",
    "likelihoods",
    "sampling",
    "models",
    "priors",
    "solvers",
    "distributions",
    "expressions",
    "numerics",
)
SHARED = {"proposals", "kernels", "gradients"}
METHODS = sorted({path.parent.name for path in PACKAGE.glob("sampling/*/__init__.py")} - SHARED)
# Within a package: each folder, and the folders beside it that it must not import.
APART = {
    "sampling/proposals": ("kernels", *METHODS),
    "sampling/kernels": METHODS,
    # Any method may begin with a pilot run of SMC. Otherwise each is read alone.
    **{f"sampling/{method}": tuple(set(METHODS) - {method, "smc"}) for method in METHODS},
    "sampling/nuts": tuple(set(METHODS) - {"nuts", "mcmc"}),  # its chains have the same driver
    "sampling/gradients": METHODS,
    "models/builtin": ("user", "running"),
    "models/user": ("builtin",),
    "models/compiling": ("builtin",),
    "models/running": ("builtin",),
    "execution/dask": ("schedulers",),
    "execution/schedulers": ("dask",),
}
NOT_FOR_NUMERICAL_CODE = {"yaml", "h5py", "rich", "typer", "matplotlib", "dask", "distributed"}


def imports_of(part):
    """Each import as the place where it stands and the words of its dotted name."""
    for path in [PACKAGE / f"{part}.py"] if (PACKAGE / f"{part}.py").exists() else (PACKAGE / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                place = f"{path.relative_to(PACKAGE)}:{node.lineno}"
                assert not getattr(node, "level", 0), f"{place} is a relative import"
                start = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
                yield from ((place, [*start, *alias.name.split(".")]) for alias in node.names)


def own_imports_of(part):
    return [(place, words[1:] or ["__init__"]) for place, words in imports_of(part) if words[0] == "abcsmc"]


def test_every_part_has_a_layer():
    modules = {path.stem for path in PACKAGE.glob("*.py")}
    packages = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert modules | packages == set(DEPTH)


@pytest.mark.parametrize("part", DEPTH)
def test_imports_point_down(part):
    assert not [place for place, (other, *_) in own_imports_of(part) if other != part and DEPTH[other] <= DEPTH[part]]


def test_no_modules_import_one_another_in_a_cycle():
    modules = {path.relative_to(PACKAGE).with_suffix("").parts for path in PACKAGE.rglob("*.py")}
    imports = graphlib.TopologicalSorter()
    for part in DEPTH:
        for place, words in own_imports_of(part):
            # The last word is a module, or a name in the module or package before it.
            choices = (*words,), (*words, "__init__"), (*words[:-1],), (*words[:-1], "__init__")
            imported = next(choice for choice in choices if choice in modules)
            imports.add(place.partition(".py:")[0], "/".join(imported))
    imports.prepare()  # raises CycleError, which names the modules


@pytest.mark.parametrize("part", DEPTH)
def test_private_names_stay_in_their_module(part):
    assert not [place for place, (*_, name) in own_imports_of(part) if name[0] == "_" and not name.endswith("__")]


@pytest.mark.parametrize("folder", APART)
def test_folders_keep_apart(folder):
    forbidden = [[folder.split("/")[0], other] for other in APART[folder]]
    assert own_imports_of(folder)
    assert not [place for place, words in own_imports_of(folder) if words[:2] in forbidden]


def test_no_algorithm_imports_another_and_no_likelihood_a_sampler():
    assert not [
        place for place, words in own_imports_of("algorithms") if words[0] == "algorithms" and words[1] in ALGORITHMS
    ]
    of_methods = [words for _, words in own_imports_of("likelihoods") if words[0] == "sampling" and words[1] in METHODS]
    assert not [words for words in of_methods if words[1:3] != ["snle", "learner"]]


def test_the_folders_of_tests_are_folders_of_the_package():
    tests = Path(__file__).parent
    assert not [path for path in tests.rglob("test_*.py") if not (PACKAGE / path.parent.relative_to(tests)).is_dir()]


def test_numerical_code_needs_no_file_format_terminal_or_cluster():
    reached, waiting = set(), set(NUMERICAL)
    while waiting:
        reached.add(part := waiting.pop())
        waiting |= {other for _, (other, *_) in own_imports_of(part)} - reached
    assert not [place for part in reached for place, words in imports_of(part) if words[0] in NOT_FOR_NUMERICAL_CODE]


def test_only_priors_read_a_priors_table():
    others = (path for path in PACKAGE.rglob("*.py") if path.parent.name != "priors")
    assert not [path for path in others if re.search(r"(prior|table)\.(entries|code)\b", path.read_text("utf-8"))]


def test_a_worker_process_starts_without_numba():
    """Importing it would take most of the time that a model's error needs to be reported."""
    seen, waiting = set(), {"abcsmc.models.running.worker_main"}
    while waiting:
        seen.add(name := waiting.pop())
        if (path := PACKAGE.parent.joinpath(*name.split(".")).with_suffix(".py")).is_file():
            for module, names in re.findall(r"^(?:from|import) ([\w.]+)(.*)", path.read_text("utf-8"), re.MULTILINE):
                waiting |= {module, *(f"{module}.{each}" for each in re.findall(r"\w+", names))} - seen
    assert "abcsmc.models.running.program" in seen
    assert not [name for name in seen if name.startswith("numba")]


def test_no_test_module_imports_another():
    """What two of them share belongs in tests/support."""
    paths = Path(__file__).parent.rglob("*.py")
    assert not [path for path in paths if re.search(r"^\s*from tests\S*\.test_", path.read_text("utf-8"), re.MULTILINE)]
