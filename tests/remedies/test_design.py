"""What the messages of codebook design advise, followed to the letter."""

import numpy as np
import pytest
import torch

import scdma_ext as sx
from advice import refused
from scdma_ext._cli import main
from scdma_ext._design.masks import spread_mask

ALONE = spread_mask(1, 1, 1)


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr("scdma_ext._design.evaluation._BITS_A_BATCH", 4000)


def design(book, **settings):
    return sx.design_codebook(book, effort=1e-3, progress=False, **settings)


@pytest.mark.slow
def test_the_objective_ber_takes_a_channel_and_any_size():
    mask, settings = spread_mask(25, 25, 1), {"codewords": 2, "ebn0_db": 0, "iterations": 1, "channel": sx.Channel()}
    refused("choose 'ber'", design, mask, **settings)
    refused("the objective 'ber' has no such limit", design, mask, codewords=2)
    book = design(mask, objective="ber", **settings)
    assert book.minimum_distance() == pytest.approx(2)  # antipodal


def test_a_checkpoint_of_another_design(tmp_path):
    def values(seed, file):
        return design(ALONE, codewords=2, seed=seed, checkpoint=file).values.tolist()

    first, second = values(0, path := tmp_path / "state"), values(1, None)
    refused("repeat that run's settings to go on with it, or choose another file, or delete it", values, 1, path)
    assert (values(0, path), values(1, tmp_path / "other")) == (first, second)
    path.unlink()
    assert values(1, path) == second


@pytest.mark.slow
def test_a_mask_that_is_too_large_to_search_comes_from_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = "design --codewords 2 --effort 1e-3 --quiet"
    assert main(f"{command} --users 2 --chips 20 --degree 10".split())
    assert "give a mask from a file" in " ".join(capsys.readouterr().err.split())
    np.save("mask.npy", mask := np.repeat(np.eye(2), 10, axis=0))
    assert main(f"{command} --signature mask.npy".split()) == 0
    assert torch.equal(sx.Codebook.load("codebook.cb").indices, sx.Signature.from_dense(mask).indices)
