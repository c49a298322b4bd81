"""Against AFF3CT's reference curves."""

import math
from functools import partial

import pytest
import torch

import scdma_ext as sx
from truths.aff3ct import published


def assert_agrees(rows, simulate, errors_in_a_burst):
    rows = [row for row in rows if row.finished and row.ber >= 1e-4]
    assert len(rows) >= 8
    for row in rows:
        (point,) = simulate(row.ebn0_db)
        # Four standard errors of the two runs together, and the three digits that AFF3CT prints.
        tolerance = 4 * math.sqrt(errors_in_a_burst * (1 / row.bit_errors + 1 / point.bit_errors)) + 0.005
        assert point.ber == pytest.approx(row.ber, rel=tolerance), f"at Eb/N0 = {row.ebn0_db} dB"


@pytest.mark.parametrize(
    ("name", "curve", "fading", "iterations"),
    [
        ("CS1", "AWGN_Uncoded_K4003", None, 6),
        ("CS2", "AWGN_Uncoded_K128", None, 6),
        ("CS3", "AWGN_Uncoded_K128", None, 6),
        ("CS1", "RAYLEIGH_Uncoded_K1200", "rayleigh", 4),
    ],
)
@pytest.mark.slow
def test_scma(shared_data, name, curve, fading, iterations):
    book = sx.Codebook.load(shared_data / "scma" / f"{name}.cb")
    chip_power = book.values.abs().square().mean(1).sum().item() / book.chips

    def as_aff3ct(y, system, snr_db, **gains):
        """It assumes twice the true noise variance."""
        return sx.bp_detect(y / 2**0.5, system, snr_db=snr_db - 10 * math.log10(2), iterations=iterations, **gains)

    def simulate(ebn0_db):
        snr_db = ebn0_db + 10 * math.log10(3 * chip_power)  # its N0 is 1 / (3 Eb/N0)
        return sx.simulate(book, as_aff3ct, snr_db, fading=fading, min_errors=3000, max_bits=4e6, progress=False)

    assert_agrees(published(shared_data / "curves" / f"{curve}_SCMA_bps3_{name}.txt"), simulate, 3)


@pytest.mark.parametrize(
    ("modulation", "curve", "ebn0_to_snr"),
    [("bpsk", "BPSK", 2), ("qpsk", "QAM_max_bps2", 2), ("16qam", "QAM_max_bps4", 4)],
)
@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_one_user(shared_data, modulation, curve, ebn0_to_snr, dtype):
    signature = sx.Signature.from_dense(torch.eye(64, dtype=dtype))
    if modulation == "bpsk" and dtype.is_complex:
        ebn0_to_snr = 1  # half of complex noise misses a real symbol

    def simulate(ebn0_db):
        snr_db, detector = ebn0_db + 10 * math.log10(ebn0_to_snr), partial(sx.bp_detect, iterations=1)
        points = sx.simulate(
            signature, detector, snr_db, modulation=modulation, min_errors=3000, max_bits=4e6, progress=False
        )
        assert points[0].ebn0_db == pytest.approx(ebn0_db, abs=1e-4)
        return points

    assert_agrees(published(shared_data / "curves" / f"AWGN_Uncoded_K4003_{curve}.txt"), simulate, 1.2)
