"""Dask, on real clusters on the loopback interface."""

import os
import signal
import socket
import sys
import threading
from functools import partial

import pytest

import scdma_ext as sx
from scdma_ext._cli import main
from scdma_ext._simulation import cluster
from scdma_ext._simulation.budget import Budget
from scdma_ext._simulation.chunks import Channel
from scdma_ext._simulation.progress import Progress
from scdma_ext._simulation.sweep import Contender, run_sweep

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

simulate = partial(sx.simulate, progress=False)


def local_cluster(workers, **settings):
    return distributed.LocalCluster(
        n_workers=workers,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **settings,
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2, threads_per_worker=1) as workers, distributed.Client(workers) as client:
        yield client


def test_a_cluster_gives_the_local_counts(client, small):
    arguments = {"detectors": ["pg", "bp"], "snr_db": [5, 10, 30], "max_bits": 300_001}
    local = simulate(small, **arguments)
    assert {point.status for point in local} == {"errors", "bits"}
    assert simulate(small, **arguments, scheduler=client) == local


def test_the_command_line_takes_an_address_and_continues_a_local_run(client, tmp_path):
    command = [
        "simulate",
        "--users",
        "48",
        "--detector",
        "stpg-layered",
        "--train-batches",
        "1",
        "--snr",
        "9",
    ]
    assert main([*command, "--output", str(tmp_path / "local")]) == 0
    assert main([*command, "--output", str(tmp_path / "mixed"), "--min-errors", "10"]) == 0
    assert main([*command, "--output", str(tmp_path / "mixed"), "--scheduler", client.scheduler.address]) == 0
    assert (tmp_path / "mixed" / "ber.csv").read_text() == (tmp_path / "local" / "ber.csv").read_text()


def test_a_detectors_failure_reaches_the_caller(client, small):
    def times_out(y, system, snr_db):
        raise TimeoutError("my own")

    with pytest.raises(TimeoutError, match="my own"):
        simulate(small, times_out, 5, scheduler=client)
    with pytest.raises(TypeError, match="'mine' cannot be sent to Dask workers"):
        simulate(small, {"mine": partial(lambda lock: lock, threading.Lock())}, 5, scheduler=client)


def test_a_killed_worker_changes_no_count(client, small, tmp_path):
    driver, marker = os.getpid(), tmp_path / "killed"

    def dies_once(y, system, snr_db):
        if os.getpid() != driver and len(y) >= 512:
            try:
                marker.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return sx.bp_detect(y, system, snr_db=snr_db)

    assert simulate(small, dies_once, 11, scheduler=client) == simulate(small, dies_once, 11)
    assert marker.exists()


def test_waiting_for_workers_is_shown_and_costs_no_time_budget(small, monkeypatch):
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    waits = []

    class StartsWorkers(Progress):
        def update(self, task, share, detail=""):
            if "waiting" in task:
                waits.append(task)
                if len(waits) == 10:
                    workers.scale(1)

    with local_cluster(0, processes=False, threads_per_worker=2) as workers:
        contender = Contender("bp", lambda _: (small, sx.bp_detect))
        run = partial(run_sweep, small, [contender], 6, channel=Channel(), budget=Budget(max_bits=48 * 32))
        (point,) = run(scheduler=workers.scheduler_address, progress=StartsWorkers())
    assert [point] == run()
    assert len(waits) >= 10


def test_a_lost_scheduler_is_an_error_and_the_counts_are_kept(small, tmp_path):
    class ClosesCluster(Progress):
        def update(self, task, share, detail=""):
            if detail:
                workers.close()

    contender = Contender("bp", lambda _: (small, sx.bp_detect))
    run = partial(run_sweep, small, [contender], 11, channel=Channel(), budget=Budget())
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        local_cluster(1, processes=False, threads_per_worker=1) as workers,
        pytest.raises(ConnectionError, match="scheduler was lost"),
    ):
        run(scheduler=workers.scheduler_address, progress=ClosesCluster(), output=tmp_path)
    assert "unfinished" in (tmp_path / "ber.csv").read_text()
    assert run(output=tmp_path) == run()


def test_an_unreachable_scheduler_is_an_error(small):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="cannot reach a Dask scheduler"):
            simulate(small, "bp", 5, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_missing_extra_is_named(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"scdma_ext\[dask\]"):
        simulate(small, "bp", 5, scheduler=object())
