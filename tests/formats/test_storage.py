import os
import stat

import pytest
import safetensors.torch
import torch

from scdma_ext import _storage
from scdma_ext._storage import RecordFormat, load_tensors, save_tensors


def test_tensors_and_metadata_come_back_exactly(tmp_path):
    shared = torch.randn(3, 2, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    tensors = {
        "complex": shared,
        "view": shared.T.conj(),
        "single": shared.to(torch.complex64),
        "scalar": torch.tensor(0.1, requires_grad=True),
        "half": torch.ones(2, dtype=torch.bfloat16),
        "empty": torch.empty(0, 4, dtype=torch.int64),
        "empty complex": torch.empty(0, dtype=torch.complex64),
    }
    metadata = {"name": "é", "range": [0.1, None], "nested": {"seed": 2**64 - 1}}
    save_tensors(tmp_path / "f", RecordFormat("thing", 1), tensors, metadata)
    loaded = load_tensors(tmp_path / "f", RecordFormat("thing", 1))
    torch.testing.assert_close(loaded.tensors, tensors, rtol=0, atol=0)
    assert loaded.content == metadata


def test_other_kinds_newer_versions_and_foreign_files_are_named(tmp_path):
    path = tmp_path / "f"
    save_tensors(path, RecordFormat("detector", 2), {"a": torch.ones(1)}, {})
    with pytest.raises(ValueError, match="holds a detector, not a signature"):
        load_tensors(path, RecordFormat("signature", 2))
    with pytest.raises(ValueError, match="version 2, newer than version 1"):
        load_tensors(path, RecordFormat("detector", 1))
    safetensors.torch.save_file({"a": torch.ones(1)}, path)
    with pytest.raises(ValueError, match="not saved by scdma_ext"):
        load_tensors(path, RecordFormat("detector", 1))
    torch.save({"a": torch.ones(1)}, path)
    with pytest.raises(ValueError, match="not in the safetensors format"):
        load_tensors(path, RecordFormat("detector", 1))


def test_every_truncation_and_changed_byte_is_refused(tmp_path):
    path = tmp_path / "stored"
    save_tensors(path, RecordFormat("thing", 1), {"a": torch.tensor([1 + 2j, 3j])}, {"steps": 30})
    content = path.read_bytes()
    for place, byte in enumerate(content):
        for damaged in content[:place], content[:place] + bytes([byte ^ 1]) + content[place + 1 :]:
            path.unlink()
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match="stored: "):
                load_tensors(path, RecordFormat("thing", 1))


def test_the_new_content_is_on_the_disk_before_it_replaces_the_old(tmp_path, monkeypatch, unpatched_fsync):
    path, seen = tmp_path / "f.txt", []
    path.write_text("old")

    def fsync(descriptor):
        unpatched_fsync(descriptor)
        seen.append((os.pread(descriptor, 9, 0), path.read_bytes()))

    monkeypatch.setattr(os, "fsync", fsync)
    with _storage.atomic_write(path) as temporary:
        temporary.write_text("new")
    assert seen == [(b"new", b"old")]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "f.txt"
    path.write_text("old")

    def interrupted():
        with _storage.atomic_write(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links_are_those_of_an_ordinary_write(tmp_path):
    plain, new, link = tmp_path / "plain", tmp_path / "new", tmp_path / "link"
    plain.touch()
    with _storage.atomic_write(new):
        pass
    assert new.stat().st_mode == plain.stat().st_mode
    new.chmod(0o600)
    link.symlink_to(new)
    with _storage.atomic_write(link) as temporary:
        temporary.write_text("through the link")
    assert link.is_symlink()
    assert new.read_text() == "through the link"
    assert stat.S_IMODE(new.stat().st_mode) == 0o600


@pytest.mark.parametrize(("name", "cause"), [("", "it is a folder"), ("absent/f", "folder does not exist")])
def test_a_bad_target_is_refused_before_the_work(tmp_path, name, cause):
    with pytest.raises(OSError, match=cause), _storage.atomic_write(tmp_path / name):
        pytest.fail("the block ran")
