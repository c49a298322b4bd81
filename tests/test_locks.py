"""Locks, on file systems with and without flock."""

import errno
import fcntl
import os
import re
import socket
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


@pytest.fixture
def mount(tmp_path, monkeypatch):
    """Lists folders in a mount table of the test's own. They lie under one with a blank in its name."""
    root, table = tmp_path.resolve() / "my scratch", tmp_path / "mounts"
    root.mkdir()
    table.write_text("/dev/sda1 / ext4 rw 0 0\n")
    monkeypatch.setattr("scdma_ext._storage.mounts._MOUNT_TABLE", table)

    def mounted(kind_and_options, name=""):
        place = str(root / name).replace(" ", r"\040")
        table.write_text(f"{table.read_text()}server:/export {place} {kind_and_options} 0 0\n")
        return root / name

    return mounted


@pytest.fixture
def _other_nodes(monkeypatch):
    """Every flock succeeds, as if each run had a node to itself."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)


def excludes(lock, path):
    try:
        with lock(path), lock(path):
            return False
    except RuntimeError:
        return True


@pytest.mark.usefixtures("_other_nodes")
@pytest.mark.parametrize("lock", [locked_folder, locked_file])
@pytest.mark.parametrize(
    ("options", "is_local"),
    [
        ("lustre rw,localflock,lazystatfs", True),
        ("nfs rw,vers=3,nolock,local_lock=all", True),
        ("nfs rw,vers=3,local_lock=flock", True),
        ("nfs4 rw,local_lock=all", True),
        ("lustre rw,flock", False),
        ("nfs4 rw,local_lock=none", False),
        ("nfs rw,local_lock=posix", False),
    ],
)
def test_a_lock_file_is_added_where_flock_is_local_to_a_node(mount, lock, options, is_local):
    assert excludes(lock, mount(options) / "out") == is_local


@pytest.mark.usefixtures("_other_nodes")
def test_the_mount_that_really_holds_the_folder_decides(mount, tmp_path):
    shared, own = mount("lustre rw,localflock"), mount("tmpfs rw", "own")
    (tmp_path / "link").symlink_to(shared)
    assert excludes(locked_folder, tmp_path / "link" / "out")
    assert excludes(locked_folder, shared / "owner")
    assert not excludes(locked_folder, own / "out")
    assert not excludes(locked_folder, mount("lustre rw,flock") / "out")


def test_with_local_flock_only_a_killed_run_leaves_an_obstacle_and_the_message_names_it(mount):
    folder = mount("lustre rw,localflock")
    (folder / ".scdma.lock").touch()  # as every run of an earlier release left it
    with locked_folder(folder), pytest.raises(RuntimeError, match=r"another folder$"), locked_folder(folder):
        pass
    (folder / ".scdma.nodes.lock").write_text(LEFT_BY_ANOTHER_NODE)
    with pytest.raises(RuntimeError, match="no flock between nodes") as refusal, locked_folder(folder):
        pass
    file_to_delete(str(refusal.value)).unlink()
    with locked_folder(folder), locked_file(folder / "book"):
        pass
    assert {path.name for path in folder.iterdir()} <= {".scdma.lock"}


@pytest.mark.usefixtures("_other_nodes")
def test_a_lock_file_names_the_run_that_holds_it(mount):
    folder, holder = mount("nfs rw,nolock"), re.escape(f"process {os.getpid()} on {socket.gethostname()}")
    with locked_folder(folder), pytest.raises(RuntimeError, match=holder), locked_folder(folder):
        pass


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
