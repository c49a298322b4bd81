"""Dask, on real clusters on the loopback interface."""

import asyncio
import os
import signal
import socket
import sys
import threading
import time
from functools import partial

import pytest
import torch

import idma
import scdma_ext as sx
from runs import simulate
from scdma_ext._cli import main
from scdma_ext._progress import _Lines
from scdma_ext._simulation import cluster

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.usefixtures("blank_plots", "brief_validation")


def local_cluster(workers):
    """Its workers are threads of this process."""
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as workers, distributed.Client(workers, set_as_default=False) as client:
        yield client


@pytest.fixture(autouse=True)
def _quick_polls(monkeypatch):
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)


@pytest.fixture
def on_progress(monkeypatch):
    """Have a function called with the task and the detail of each report of progress."""
    return lambda act: monkeypatch.setattr(_Lines, "update", lambda _, task, share, detail="": act(task, detail))


@pytest.fixture
def processes():
    """A client, and a function that gives it more workers, each a process, and returns them."""
    from dask_workers import start_worker

    started = []

    def start(count):
        present = len(client.nthreads())
        started.extend(start_worker(workers.scheduler_address) for _ in range(count))
        client.wait_for_workers(present + count, timeout=120)
        return started[-count:]

    with local_cluster(0) as workers, distributed.Client(workers, set_as_default=False) as client:
        try:
            yield client, start
        finally:
            for process in started:
                process.kill()
                process.join()


@pytest.mark.filterwarnings("ignore:pg fails")
def test_a_cluster_gives_the_local_counts(client, small):
    arguments = {"detectors": ["pg", "bp"], "snr_db": [5, 10, 30], "max_bits": 100_001}
    local = simulate(small, **arguments)
    assert {point.status for point in local} == {"errors", "bits"}
    assert simulate(small, **arguments, scheduler=client) == local


@pytest.mark.slow
def test_the_command_line_takes_an_address_and_continues_a_local_run(processes, tmp_path):
    client, start = processes
    start(2)
    command = ["simulate", "--users=48", "--detector=stpg-layered", "--train-batches=1", "--snr=9", "--output"]
    assert main([*command, str(tmp_path / "local")]) == 0
    assert main([*command, str(tmp_path / "mixed"), "--min-errors", "10"]) == 0
    assert main([*command, str(tmp_path / "mixed"), "--scheduler", client.scheduler.address]) == 0
    assert (tmp_path / "mixed" / "ber.csv").read_text() == (tmp_path / "local" / "ber.csv").read_text()


@pytest.mark.parametrize("coded", [False, True])
def test_a_fading_function_and_a_code_go_to_the_workers(client, small, coded):
    def gains(system, frames, antennas, seed):
        return torch.randn(frames, antennas, 240, dtype=torch.complex64, generator=torch.Generator().manual_seed(seed))

    link = {"code": sx.LDPC.generate(96), "passes": 2, "hold_fading": True} if coded else {}
    run = partial(simulate, small, "bp", -2, channel=sx.Channel(gains, 2), iterations=2, max_bits=3e4, **link)
    (local,), (remote,) = run(), run(scheduler=client)
    assert (remote, remote.user_ber) == (local, local.user_ber)
    assert local.bit_errors


def test_a_result_may_be_on_its_way_for_longer_than_a_poll(client, small, monkeypatch):
    fetch = client._gather_remote

    async def fetch_slowly(*arguments):
        await asyncio.sleep(2 * cluster._POLL_SECONDS)
        return await fetch(*arguments)

    monkeypatch.setattr(client, "_gather_remote", fetch_slowly)
    run = partial(simulate, small, "bp", 6, max_bits=48 * 32)
    assert run(scheduler=client) == run()


def test_a_detectors_failure_reaches_the_caller(client, small):
    def times_out(y, system, snr_db):
        raise TimeoutError("my own")

    with pytest.raises(TimeoutError, match="my own"):
        simulate(small, times_out, 5, scheduler=client)
    with pytest.raises(TypeError, match="'mine' cannot be sent to Dask workers"):
        simulate(small, {"mine": partial(lambda lock: lock, threading.Lock())}, 5, scheduler=client)


@pytest.mark.slow
def test_a_killed_worker_changes_no_count(processes, small, tmp_path):
    client, start = processes
    start(2)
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


@pytest.mark.slow
def test_workers_that_end_one_after_another_are_waited_out(processes, small, tmp_path, monkeypatch, capsys):
    """As at a job's time limit. Each time it is the worker with the first chunk that ends, the worst order."""
    client, start = processes
    workers = {process.pid: process for process in start(8)}
    monkeypatch.setattr(cluster, "_CALM_POLLS", 20)

    def slow_on_these(y, system, snr_db, doomed=frozenset(workers)):
        if os.getpid() in doomed:
            (tmp_path / str(os.getpid())).touch()
            time.sleep(600)
        return sx.bp_detect(y, system, snr_db=snr_db)

    def end_all_and_start_anew():
        deadline = time.monotonic() + 60
        for ended in range(8):
            while not (busy := [pid for pid in workers if (tmp_path / str(pid)).exists()]) and ended < 4:
                if time.monotonic() > deadline:
                    break
                time.sleep(0.02)
            workers.pop((busy or list(workers))[0]).terminate()
            time.sleep(0.1)
        start(1)

    slurm = threading.Thread(target=end_all_and_start_anew)
    slurm.start()
    try:
        points = sx.simulate(small, slow_on_these, 8, scheduler=client)
    finally:
        slurm.join()
    assert "Several Dask workers have ended while they held frames 0 to 31" in capsys.readouterr().err
    assert points == simulate(small, slow_on_these, 8)


@pytest.mark.slow
def test_a_chunk_that_kills_its_workers_stops_the_run_and_the_counts_are_kept(processes, small, tmp_path):
    client, start = processes
    start(8)

    def deadly(y, system, snr_db):
        if len(y) == 128:
            os.kill(os.getpid(), signal.SIGKILL)
        return sx.bp_detect(y, system, snr_db=snr_db)

    with pytest.raises(RuntimeError, match=r"several Dask workers died running frames \d+ to \d+ of 'deadly' at 11 dB"):
        simulate(small, deadly, 11, scheduler=client, output=tmp_path)
    assert "unfinished" in (tmp_path / "ber.csv").read_text()


def test_waiting_for_workers_is_shown_and_costs_no_time_budget(small, on_progress):
    waits = []

    def start_a_worker_late(task, detail):
        if "waiting" in task:
            waits.append(task)
            if len(waits) == 10:
                workers.scale(1)

    on_progress(start_a_worker_late)
    with local_cluster(0) as workers:
        started = time.perf_counter()
        (point,) = sx.simulate(small, "bp", 6, max_bits=48 * 32, scheduler=workers.scheduler_address)
        assert point.seconds < time.perf_counter() - started - 8 * cluster._POLL_SECONDS
    assert [point] == simulate(small, "bp", 6, max_bits=48 * 32)
    assert len(waits) >= 10


def test_a_lost_scheduler_is_an_error_and_the_counts_are_kept(small, tmp_path, on_progress):
    on_progress(lambda task, detail: detail and workers.close())
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        local_cluster(1) as workers,
        pytest.raises(ConnectionError, match="scheduler was lost"),
    ):
        sx.simulate(small, "bp", 10, scheduler=workers.scheduler_address, output=tmp_path)
    assert "unfinished" in (tmp_path / "ber.csv").read_text()
    assert simulate(small, "bp", 10, output=tmp_path) == simulate(small, "bp", 10)


def test_an_unreachable_scheduler_is_an_error(small):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="cannot reach a Dask scheduler"):
            simulate(small, "bp", 5, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_missing_extra_is_named(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"scdma_ext\[dask\]"):
        simulate(small, "bp", 5, scheduler=object())


def test_workers_scramble_and_count_the_first_pass(client):
    run = partial(simulate, idma.USERS, idma.EP, idma.SNR_DB, code=idma.REPETITION, passes=4, max_bits=1e4)
    assert run(scramble=True, scheduler=client) == run(scramble=True)
    with pytest.warns(RuntimeWarning, match="the passes make .* worse"):
        run(scheduler=client)
