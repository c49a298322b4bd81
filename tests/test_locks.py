"""Locks, on file systems with and without flock."""

import errno
import fcntl
import os
import re
import threading
from pathlib import Path

import pytest

from scdma_ext._locks import locked
from scdma_ext._simulation.folder import locked_folder

LEFT_BY_ANOTHER_NODE = "4242\nnode17\n"


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def _no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def file_to_delete(message):
    assert "process 4242 on node17" in message
    return Path(re.search(r"delete (.*)$", message)[1])


def test_with_flock_a_left_file_is_no_obstacle_and_deleting_is_never_advised(tmp_path):
    (tmp_path / ".scdma.lock").write_text(LEFT_BY_ANOTHER_NODE)
    with locked_folder(tmp_path), pytest.raises(RuntimeError, match=r"another folder$"), locked_folder(tmp_path):
        pass


@pytest.mark.usefixtures("_no_flock")
def test_without_flock_runs_still_exclude_each_other(tmp_path):
    with locked_folder(tmp_path), pytest.raises(RuntimeError, match="in use by another run"), locked_folder(tmp_path):
        pass
    assert list(tmp_path.iterdir()) == []


@pytest.mark.usefixtures("_no_flock")
def test_without_flock_a_refusal_names_the_holder_and_the_file_that_frees_the_folder(tmp_path):
    (tmp_path / ".scdma.lock").write_text(LEFT_BY_ANOTHER_NODE)
    with pytest.raises(RuntimeError, match="no flock") as refusal, locked_folder(tmp_path):
        pass
    file_to_delete(str(refusal.value)).unlink()
    with locked_folder(tmp_path) as folder:
        assert folder == tmp_path


@pytest.mark.usefixtures("_no_flock")
def test_without_flock_a_wait_is_announced_and_ends_when_the_named_file_goes(tmp_path):
    (tmp_path / "lock").write_text(LEFT_BY_ANOTHER_NODE)
    lines = []
    with locked(
        tmp_path / "lock", "the training cache", lambda line: (lines.append(line), file_to_delete(line).unlink())
    ):
        assert len(lines) == 1
    assert lines[0].startswith("Waiting, since the training cache is in use")


def test_a_wait_lasts_until_the_holder_is_done(tmp_path):
    announced, order = threading.Event(), []

    def second():
        with locked(tmp_path / "lock", "it", lambda _: announced.set()):
            order.append("second")

    thread = threading.Thread(target=second)
    with locked(tmp_path / "lock", "it"):
        thread.start()
        assert announced.wait(30)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]
