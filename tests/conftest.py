import pytest

from abcsmc.execution.schedulers.arrays import ARRAY_VARIABLES


def pytest_collection_modifyitems(items):
    """The notebook's test takes a minute and would come last, which would leave the other workers idle."""
    items.sort(key=lambda item: "runs_in_a_jupyter_kernel" not in item.name)


@pytest.fixture(autouse=True)
def _own_working_directory(tmp_path, monkeypatch):
    """Results go to ./results by default, and a scheduler's variables must not leak in from outside."""
    monkeypatch.chdir(tmp_path)
    for name in (*ARRAY_VARIABLES, "COLUMNS"):
        monkeypatch.delenv(name, raising=False)
