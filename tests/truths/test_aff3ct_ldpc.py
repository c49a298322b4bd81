"""The LDPC decoder against AFF3CT's reference curves, and coded SCMA."""

import math

import pytest

import scdma_ext as sx
from codes import block_errors, random_bits
from truths.aff3ct import published

WIMAX, ETHERNET = "aff3ct_WIMAX_288_576.alist", "aff3ct_10GBPS-ETHERNET_1723_2048.alist"
CURVES = {
    "N576_K288_flooding_SPA_i100_WiMAX": (WIMAX, {"schedule": "flooding"}),
    "N576_K288_hlayered_SPA_i100_WiMAX": (WIMAX, {}),
    "N576_K288_hlayered_NMS_i100_WiMAX": (WIMAX, {"rule": "min-sum", "scale": 0.825, "early_stop": False}),
    "N2048_K1723_flooding_SPA_i100_eth_10Gbps": (ETHERNET, {"schedule": "flooding"}),
}


@pytest.mark.parametrize(
    ("curve", "half", "least_bler"),
    [
        ("N576_K288_hlayered_SPA_i100_WiMAX", False, 0.1),
        *(
            pytest.param(curve, half, 0.009 if "WiMAX" in curve else 0.05, marks=pytest.mark.slow)
            for curve in CURVES
            for half in (False, True)
        ),
    ],
)
def test_ldpc(shared_data, curve, half, least_bler):
    matrix, settings = CURVES[curve]
    code = sx.LDPC.load(shared_data / "alist" / matrix).with_decoder(100, allow_half=half, **settings)
    rows = published(shared_data / "curves" / f"LDPC_{curve}.txt")
    rows = [row for row in rows if least_bler < row.word_errors / row.words < 0.7]
    assert len(rows) >= 2
    for seed, (ebn0_db, words, _, wrong, ber, _) in enumerate(rows):
        errors = block_errors(code, round(50 * words / wrong), ebn0_db, 2 * seed).numpy()
        # Three and a half standard errors of the two runs together.
        samples, bler = 1 / (1 / words + 1 / len(errors)), wrong / words
        assert (errors > 0).mean() == pytest.approx(bler, abs=3.5 * math.sqrt(bler * (1 - bler) / samples))
        assert errors.mean() / code.k == pytest.approx(ber, abs=3.5 * errors.std() / code.k / math.sqrt(samples))


def test_passes_on_cs1_with_the_wimax_code(shared_data):
    book = sx.Codebook.load(shared_data / "scma" / "CS1.cb")
    link = sx.CodedLink(book, sx.LDPC.load(shared_data / "alist" / WIMAX))
    snr_db, bits = sx.Channel().snr_db(book, 3.5, link.rate), random_bits(60, 6, link.k)
    y = sx.transmit(book, bits=link.encode(bits), snr_db=snr_db, seed=0)[1]
    one, five = (
        ((link.decode(y, passes=passes, snr_db=snr_db, iterations=4) < 0) != bits).any(-1).double().mean()
        for passes in (1, 5)
    )
    assert 0.65 < one < 0.88
    assert five < 0.01
