import gc
import logging
import os
import shlex
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest
import torch
from hypothesis import HealthCheck, settings

import scdma_ext as sx
from scdma_ext import _extension
from scdma_ext._cli import main

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# pytest's own logging plug-in is off, since it visits each of torch's loggers for every test. Keep stderr clean still.
logging.getLogger().addHandler(logging.NullHandler())
gc.set_threshold(50_000)  # torch and the collected tests are a million objects, which each full collection visits

LEFT_OUT = pytest.StashKey[list]()


def pytest_addoption(parser):
    parser.addoption("--require-gpu", action="store_true", help="fail, not skip, the CUDA tests if they cannot run")
    parser.addoption("--slow", action="store_true", help="run the tests marked slow too, as CI does")


def pytest_collection_modifyitems(config, items):
    """Leave out the slow tests, unless they are asked for by a flag, a mark or their name."""
    options = config.option
    if options.slow or options.require_gpu or options.markexpr or options.keyword or "::" in "".join(config.args):
        return
    config.stash[LEFT_OUT] = slow = [item for item in items if item.get_closest_marker("slow")]
    config.hook.pytest_deselected(items=slow)
    items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_collection_finish():
    gc.freeze()


def pytest_terminal_summary(terminalreporter, config):
    reasons = Counter(report.longrepr[-1] for report in terminalreporter.stats.get("skipped", []))
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count} skipped: {reason.removeprefix('Skipped: ')}")
    if slow := config.stash.get(LEFT_OUT, []):
        terminalreporter.write_line(f"{len(slow)} slow tests were left out; `pytest --slow` runs them too.")


def skip_unless_required(reason, required):
    (pytest.fail if required else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SCDMA_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def unpatched_fsync():
    """The tests write thousands of files, and do not wait for the disk."""
    fsync = os.fsync
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)
        yield fsync


@pytest.fixture(autouse=True)
def _restore_threads():
    threads = torch.get_num_threads()
    yield
    torch.set_num_threads(threads)


@pytest.fixture
def brief_validation(monkeypatch):
    """Training judges and calibrates briefly. For tests in which the quality of neither matters."""
    monkeypatch.setattr("scdma_ext._training.held_out._SYMBOLS_AT_ONCE", 2**12)
    monkeypatch.setattr("scdma_ext._training.calibration._MOST_STEPS", 4)


@pytest.fixture
def no_plot(monkeypatch):
    """A simulation draws no ber.png."""
    monkeypatch.setattr("scdma_ext._curves.drawing.save_ber_plot", lambda *_, **__: None)


@pytest.fixture
def blank_plots(monkeypatch):
    """Figures are put together, but saved as empty files: rendering takes a third of a second each."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def scdma(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder and with an empty training cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCDMA_CACHE", str(tmp_path / "cache"))
    return lambda command: Outcome(main(shlex.split(command)), *capsys.readouterr())


@pytest.fixture(scope="session")
def shared_data():
    """Other people's files. They are not ours to ship, so they live beside the checkout."""
    folder = Path(os.environ.get("SCDMA_SHARED_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not folder.is_dir():
        skip_unless_required(f"no outside test data in {folder}", os.environ.get("SCDMA_REQUIRE_SHARED_DATA"))
    return folder


@pytest.fixture
def gpu_lacks(request):
    """Call it with what a test needs of the GPUs and does not find."""

    def lacks(need):
        required = request.config.getoption("--require-gpu")
        remedy = f'; leave it out with -k "not {request.node.originalname}"' if required else ""
        skip_unless_required(need + remedy, required)

    return lacks


def _checked_device(request, name):
    if name == "cuda":
        problem = sx.build_info()["cuda_problem"] if torch.cuda.is_available() else "no GPU"
        if problem:
            skip_unless_required(problem, request.config.getoption("--require-gpu"))
    return torch.device(name)


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    return _checked_device(request, request.param)


@pytest.fixture(params=[*sx.build_info()["instruction_sets"], "cuda"])
def target(request):
    """The device, with the kernels set to each instruction set that this machine runs in turn."""
    before = sx.build_info()["instruction_set"]
    if request.param != "cuda":
        _extension.use_instruction_set(request.param)
    yield _checked_device(request, "cuda" if request.param == "cuda" else "cpu")
    _extension.use_instruction_set(before)
