import json

import pytest
import torch

import scdma_ext as sx
from scdma_ext._storage import Checkpoint

pytestmark = pytest.mark.usefixtures("blank_plots")
SMALL = "design --users 3 --chips 3 --effort 0.002 --quiet"


def test_an_interrupted_design_resumes(scdma, tmp_path, monkeypatch):
    assert scdma(f"{SMALL} --output whole.cb").status == 0
    save = Checkpoint.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save_and_stop)
        assert scdma(SMALL).status == 130
    status, out, err = scdma(SMALL)
    assert (status, err) == (0, "Resuming from codebook.cb.checkpoint.\n")
    assert f"minimum distance {sx.Codebook.load('codebook.cb').minimum_distance():.4f}" in out
    assert (tmp_path / "codebook.cb").read_bytes() == (tmp_path / "whole.cb").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["codebook.cb", "whole.cb"]
    assert "exists already" in scdma(SMALL).err


def test_a_files_mask_is_kept(scdma, monkeypatch):
    monkeypatch.setattr("scdma_ext._design.evaluation._BITS_A_BATCH", 3000)
    mask = sx.Signature.from_dense(torch.tensor([[1.0, 1, 0], [0, 1, 1]]))
    mask.save("mask.alist")
    options = "--objective ber --fading rayleigh --antennas 2 --ebn0 3 --codewords 2 --effort 0.001 --output new.mat"
    assert scdma(f"design --signature mask.alist {options}").status == 0
    book = sx.Codebook.load("new.mat")
    assert torch.equal(book.indices, mask.indices)
    assert book.bits == 1


def test_a_lowered_ebn0_is_printed_and_stored(scdma, tmp_path, monkeypatch):
    monkeypatch.setattr("scdma_ext._design.evaluation._BITS_A_BATCH", 3000)
    status, out, err = scdma(
        "design --users 1 --chips 1 --degree 1 --codewords 2 --objective ber --ebn0 20 --effort 0.001 --quiet"
    )
    stored = json.loads((tmp_path / "codebook.cb.design.json").read_text())
    assert (status, stored["asked_ebn0_db"], stored["lowered"]) == (0, 20, True)
    assert f"designed at Eb/N0 = {stored['ebn0_db']:.2f} dB, lowered from 20 dB" in out
    assert f"--ebn0 was lowered from 20 to {stored['ebn0_db']:.2f} dB" in err


def test_a_shipped_codebook_runs_by_name(scdma):
    status, out, _ = scdma("simulate --codebook 4x6 --ebn0 4 --max-bits 1e4 --quiet")
    assert status == 0
    assert "6 users, 4 chips" in out
    assert "4x6-distance" in scdma("simulate --codebook 4x7").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--fading rayleigh", "need --objective ber"),
        ("--codebook 4x6 --degree 3", "--degree cannot be combined"),
        ("--output book.alist", "book.alist: this format cannot hold a codebook"),
        ("--output no/book.cb", "folder does not exist"),
        ("--degree 5", "degree"),
        ("--users 100000", "users"),
    ],
)
def test_bad_options(scdma, options, message):
    status, _, err = scdma(f"design {options}")
    assert status
    assert message in err


def test_a_second_design_for_one_output_is_refused_and_the_first_keeps_its_result(scdma, tmp_path, monkeypatch):
    assert scdma(f"{SMALL} --output alone.cb").status == 0
    save, second = Checkpoint.save, []

    def start_another(*arguments):
        if not second:
            second.append(None)
            second[0] = scdma(f"{SMALL} --seed 1")
        save(*arguments)

    monkeypatch.setattr(Checkpoint, "save", start_another)
    assert scdma(SMALL).status == 0
    assert second[0].status == 1
    assert "codebook.cb is in use by another run" in second[0].err
    assert (tmp_path / "codebook.cb").read_bytes() == (tmp_path / "alone.cb").read_bytes()
