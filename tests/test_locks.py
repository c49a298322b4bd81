"""Locks, on file systems with and without flock."""

import errno
import fcntl
import os
import re
import threading
from pathlib import Path

import pytest

import scdma_ext as sx
from scdma_ext._storage import locked_file, locked_folder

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
    (tmp_path / ".scdma.lock").write_text(LEFT_BY_ANOTHER_NODE)
    lines = []
    with locked_folder(tmp_path, lambda line: (lines.append(line), file_to_delete(line).unlink())):
        assert len(lines) == 1
    assert lines[0].startswith(f"Waiting, since {tmp_path} is in use")


def test_a_wait_lasts_until_the_holder_is_done(tmp_path):
    announced, order = threading.Event(), []

    def second():
        with locked_folder(tmp_path, lambda _: announced.set()):
            order.append("second")

    thread = threading.Thread(target=second)
    with locked_folder(tmp_path):
        thread.start()
        assert announced.wait(30)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


@pytest.mark.parametrize("has_flock", [True, False])
def test_a_file_is_locked_under_any_of_its_names_and_nothing_is_left(tmp_path, has_flock, monkeypatch):
    if not has_flock:
        monkeypatch.setattr("scdma_ext._storage.locks._has_flock", lambda _: False)
    (tmp_path / "link").symlink_to(tmp_path / "book")
    with locked_file(tmp_path / "book"), locked_file(tmp_path / "other"):
        for name in "book", "link":
            with pytest.raises(RuntimeError, match="in use by another run"), locked_file(tmp_path / name):
                pass
    assert [path.name for path in tmp_path.iterdir()] == ["link"]


@pytest.mark.usefixtures("brief_validation")
@pytest.mark.parametrize("work", ["train", "design"])
def test_a_second_call_on_one_checkpoint_is_refused(tmp_path, work):
    signature, refusals = sx.Signature.peg(3, 3, 2), []

    def run(progress):
        if work == "train":
            return sx.train(sx.STPGDetector(2), signature, 8, batches=1, checkpoint=tmp_path / "f", progress=progress)
        return sx.design_codebook(signature, codewords=2, effort=1e-3, checkpoint=tmp_path / "f", progress=progress)

    def intrude(*_):
        with pytest.raises(RuntimeError, match="in use by another run; wait, or choose another file") as refusal:
            run(None)
        refusals.append(refusal)

    run(intrude)
    assert refusals
