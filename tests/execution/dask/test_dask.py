"""A real Dask scheduler and worker processes, on the loopback interface."""

import logging
import shutil
import signal
import socket
import sys
import threading
from contextlib import closing
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client, LocalCluster, Security

import abcsmc
from abcsmc.errors import InputError, SimulatorError
from abcsmc.execution.dask import pool as dask_pool
from abcsmc.execution.dask.local import LocalDask
from abcsmc.execution.pools import PoolError
from abcsmc.execution.reporter import Reporter
from abcsmc.execution.signals import Interruption
from abcsmc.execution.studies import open_pool
from tests.support import GAUSSIAN, assert_same_draws, cli, fit, write
from tests.support.execution import QUICK, at_the_gate, gated_spec, has_ended, plan_of, wait_until

NO_DASHBOARD = {
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "worker_dashboard_address": "127.0.0.1:0",
}
FAILING = "def simulate(rng, theta):\n    if theta > 0.9:\n        raise ValueError('too large')\n    return theta\n"


def tls_settings(security):
    files = {
        "ca-file": security.tls_ca_file,
        "client.cert": security.tls_client_cert,
        "client.key": security.tls_client_key,
    }
    return {f"distributed.comm.tls.{key}": str(write(f"{key}.pem", text)) for key, text in files.items()}


def run_without_the_folder(spec, address, out):
    """The model's folder is gone before any worker can look at it, as on a machine that does not share it."""
    plan = plan_of(spec, out)
    shutil.rmtree("model")
    with closing(open_pool(dask=address)) as pool:
        return plan.run(pool, Reporter(), Interruption())


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_draws_of_a_local_run():
    with closing(LocalDask(2)) as cluster:
        spec = gated_spec()
        local, gate, killed = fit(spec, workers=1), write("gate", ""), []

        def kill_a_busy_worker():
            try:
                (simulator, *_) = wait_until(at_the_gate)
                killed.extend([psutil.Process(simulator).ppid(), simulator])
                next(worker for worker in cluster.workers if worker.pid == killed[0]).kill()
            finally:
                gate.unlink()

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        assert not run_without_the_folder(spec, cluster.address, "out")
        killer.join()
        assert sorted(worker.poll() or 0 for worker in cluster.workers) == [-signal.SIGKILL, 0]
        assert_same_draws(local, abcsmc.load("out"))

        # The worker that is left goes on to serve other runs, with compiled models.
        spec = GAUSSIAN | {"algorithm": {"name": "smc_abc", "particles": 200, "tolerance": [1, 0.5]}}
        assert_same_draws(fit(spec), fit(spec, dask=cluster.address))
        wait_until(lambda: all(map(has_ended, at_the_gate())), 30)

        spec = QUICK | {"model": {"file": write("model/failing.py", FAILING), "compile": False}}
        (failure,) = run_without_the_folder(spec, cluster.address, "failing")
        assert isinstance(failure, SimulatorError)
        assert f"ValueError: too large\n  {Path('model/failing.py').resolve()}, line 3" in str(failure)

        listening = [
            connection.laddr.ip
            for process in (psutil.Process(), *psutil.Process().children())
            if process.status() != psutil.STATUS_ZOMBIE
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
        assert set(listening) == {"127.0.0.1"}


@pytest.mark.long
def test_dask_local_saves_its_work_if_its_workers_die_and_goes_on():
    spec = write("spec.yaml", GAUSSIAN | {"algorithm": {"name": "smc_abc", "particles": 200, "tolerance": [2, 1, 0.5]}})
    before = set(psutil.Process().children())

    class Killer(Reporter):
        def progress(self, row, *, new_step):
            if new_step:
                for worker in pool._local.workers:
                    worker.kill()

    with closing(open_pool(1, "local")) as pool, pytest.raises(PoolError, match="has died"):
        plan_of(spec, "out").run(pool, Killer(), Interruption())
    finished = cli("run", spec, "--out", "out", "--dask", "local", "--workers", "1")
    assert finished.status == 0 and "going on from step" in finished.err
    assert_same_draws(fit(spec), abcsmc.load("out"))
    assert set(psutil.Process().children()) <= before


def test_dask_local_gives_the_draws_of_a_local_run():
    assert_same_draws(fit(QUICK), fit(QUICK, dask="local", workers=1))


@pytest.fixture(scope="module")
def tls_cluster():
    """Its one worker is a thread of this process."""
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "silence_logs": logging.CRITICAL}
    with LocalCluster(host="127.0.0.1", protocol="tls://", security=True, **options, **NO_DASHBOARD) as cluster:
        yield cluster


def test_a_cluster_or_a_client_is_used_and_left_open(tls_cluster):
    local = fit(QUICK)
    assert_same_draws(local, fit(QUICK, dask=tls_cluster))
    with Client(tls_cluster, set_as_default=False) as client:
        assert_same_draws(local, fit(QUICK, dask=client))
        assert client.submit(abs, -1).result() == 1
    for wrong, message in ((client, "is closed"), (8786, "cluster or client, not 8786")):
        with pytest.raises(InputError, match=message):
            fit(QUICK, dask=wrong)


def test_a_tls_address_takes_the_configured_certificates(tls_cluster, monkeypatch):
    monkeypatch.setattr(dask_pool, "CONNECT_SECONDS", 5)
    run = "run", write("spec.yaml", QUICK), "--dask", tls_cluster.scheduler_address
    for settings, message in (
        ({}, "uses TLS, and no certificates are set"),
        ({"distributed.comm.tls.ca-file": "nowhere.pem", "distributed.comm.tls.client.cert": "x"}, "cannot be read"),
        (tls_settings(Security.temporary()), "TLS handshake"),
    ):
        with dask.config.set(settings):
            finished = cli(*run)
        assert finished.status == 2 and message in finished.err and "ca-file" in finished.err
    with dask.config.set(tls_settings(tls_cluster.security)):
        assert cli(*run).status == 0
    assert_same_draws(fit(QUICK), abcsmc.load("results/spec"))


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(dask_pool, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        finished = cli("run", write("spec.yaml", QUICK), "--dask", address)
    assert finished.status == 2 and f"no Dask scheduler answers at {address}" in finished.err
    assert "such as tcp://" in cli("run", "spec.yaml", "--dask", "locale").err


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, dask_pool.__name__)
    finished = cli("run", write("spec.yaml", QUICK), "--dask", "local")
    assert finished.status == 2 and "`dask` extra" in finished.err


@pytest.mark.long
def test_seeds_and_variants_share_the_workers_and_draw_what_they_would_alone():
    spec = gated_spec(seeds=[1, 2], sweep={"data": [[0.0], [1.0], [2.0]]})
    alone, shared = fit(spec, workers=1), fit(spec, dask="local", workers=2)
    for variant in plan_of(spec, "out").study.variants:
        assert_same_draws(alone[variant.label], shared[variant.label])
