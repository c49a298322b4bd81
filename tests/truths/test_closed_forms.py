import math

import pytest
import scipy.stats
import torch

import scdma_ext as sx
from cases import error_rate

Q = scipy.stats.norm.sf
IDENTITY = sx.Signature.from_dense(torch.eye(100))


def single_user_ber(system, snr_db, modulation=None, fading=None):
    return sx.Channel(fading, modulation=modulation).single_user_ber(system, snr_db)


@pytest.mark.parametrize("detector", [sx.bp_detect, sx.STPGDetector(5), sx.STPGDetector(5, "layered")])
@pytest.mark.parametrize("snr_db", [0, 7])
def test_an_identity_signature_gives_q_of_root_snr(detector, snr_db):
    expected = Q(10 ** (snr_db / 20))
    assert error_rate(detector, IDENTITY, snr_db, 5000) == pytest.approx(expected, abs=4 * math.sqrt(expected / 5e5))


def test_the_bound_equals_textbook_formulas():
    assert single_user_ber(sx.Signature.gallager(12, 10, 6), 11) == pytest.approx(Q((10**1.1 / 1.2) ** 0.5))
    d = (10**1.2 / 5) ** 0.5
    assert single_user_ber(IDENTITY, 12, "16qam") == pytest.approx((3 * Q(d) + 2 * Q(3 * d) - Q(5 * d)) / 4)
    assert single_user_ber(IDENTITY, 10, fading="rayleigh-user") == pytest.approx((1 - (10 / 11) ** 0.5) / 2)
    p = (1 - (10 / 11) ** 0.5) / 2  # two branches, combined at maximal ratio
    assert single_user_ber(sx.Signature.from_dense(torch.ones(2, 1)), 10, fading="rayleigh") == pytest.approx(
        p * p * (3 - 2 * p)
    )


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "4pam", "16qam", "64qam"])
@pytest.mark.parametrize("fading", [None, "rayleigh", "rayleigh-user"])
def test_users_alone_attain_the_bound(modulation, fading):
    signature = sx.Signature.from_dense(torch.kron(torch.eye(20), torch.tensor([[1.0], [-0.6]])))
    snr_db = {"bpsk": 0, "qpsk": 3}.get(modulation, 14 if modulation == "64qam" else 9)
    detectors = {"bp": lambda *given, **named: sx.bp_detect(*given, **named, iterations=1)}
    (point,) = sx.simulate(
        signature, detectors, snr_db, modulation=modulation, fading=fading, min_errors=6000, progress=False
    )
    assert point.ber == pytest.approx(single_user_ber(signature, snr_db, modulation, fading), rel=0.06)
