import warnings

import pytest
import torch

import scdma_ext as sx
from cases import error_rate, randn

SMALL, POSITIVE = sx.Signature.gallager(60, 50, 6), sx.Signature.gallager(240, 200, 6, weights="ones")


def test_a_range_detector_reads_the_snr_from_the_noise_variance():
    detector, y = sx.STPGDetector(4, "layered", snr_range=(0, 12)), sx.transmit(SMALL, 4, snr_db=9, seed=0)[1]
    sx.train(detector, SMALL, batches=2)
    noise_var = 6 / 10**0.9
    torch.testing.assert_close(
        detector.llr(y * noise_var**0.5, SMALL, noise_var=noise_var),
        detector.llr(y, SMALL, snr_db=9),
        atol=1e-3,
        rtol=1e-3,
    )


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8pam", "16qam"])
def test_llrs_of_users_alone_are_exact(device, modulation):
    signature = sx.Signature.from_dense(torch.diag(torch.tensor([1, 0.5j, 0, -2], dtype=torch.complex128))).to(device)
    y = sx.transmit(signature, 9, noise_var=0.4, seed=0, modulation=modulation)[1]
    ours = sx.STPGDetector(3, "layered", modulation=modulation).to(device).llr(y, signature, noise_var=0.4)
    torch.testing.assert_close(ours, sx.bp_detect(y, signature, noise_var=0.4, modulation=modulation))


@pytest.mark.parametrize("flipped", ["none", "all", "chips", "users"])
def test_untrained_flooding_works_on_weights_that_are_alike(flipped):
    signs, (chip, user) = randn(240, dtype=torch.float32).sign(), POSITIVE.indices
    factor = {"none": 1, "all": -1, "chips": signs[chip], "users": signs[user]}[flipped]
    signature, detector = POSITIVE.with_values(POSITIVE.values * factor), sx.STPGDetector(balance=True)
    assert error_rate(detector, signature, 12, 100) < 0.02
    assert error_rate(detector, signature, 30, 100) < 0.003


@pytest.mark.parametrize(
    ("signature", "modulation", "snr_db", "at_most"),
    [
        (sx.Signature.gallager(120, 120, 12, weights="ones"), "qpsk", 16, 0.05),
        (sx.Signature.gallager(60, 120, 4, weights="ones"), "16qam", 20, 1e-3),
        (sx.Signature.gallager(240, 160, 6), "bpsk", 15, 0.04),
    ],
)
def test_untrained_flooding_works_on_crowded_chips(signature, modulation, snr_db, at_most):
    detector = sx.STPGDetector(modulation=modulation, balance=True)
    assert error_rate(detector, signature, snr_db, 100, modulation=modulation) < at_most


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
@pytest.mark.parametrize("kind", [{"schedule": "layered"}, {"snr_range": (0, 20)}])
def test_the_whole_stated_range_of_noise_levels_works(target, kind, modulation):
    signature = sx.Signature.gallager(12, 24, 3, weights="phases").to(target)
    detector = sx.STPGDetector(20, modulation=modulation, **kind).to(target)
    gains = {"user_gains": torch.ones(8, 12, device=target)}
    levels = [({"snr_db": snr_db}, snr_db > 0) for snr_db in (-200, 190, 200)]
    for level, is_clean in [*levels, ({"noise_var": 1e-30}, True), ({"noise_var": 1e30}, False)]:
        for channel in (level, level | gains):
            x, y = sx.transmit(signature, 8, seed=0, modulation=modulation, **channel)
            with torch.no_grad():
                soft, llr = detector(y, signature, **channel), detector.llr(y, signature, **channel)
            assert soft.isfinite().all()
            assert llr.isfinite().all()
            if is_clean:
                assert torch.equal(sx.to_bits(soft, modulation), sx.to_bits(x, modulation))
                assert torch.equal(llr < 0, sx.to_bits(x, modulation).bool())
            else:
                assert llr.abs().max() < 1e-5


def warnings_of(detector, signature=SMALL, **level):
    y = sx.transmit(signature, 50, seed=0, **level)[1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        detector(y, signature, **level)
        detector.llr(y, signature, **level)
    return [str(warning.message) for warning in caught]


def test_the_papers_detector_warns_where_its_steps_overshoot():
    untrained, trained = sx.STPGDetector(), sx.STPGDetector(10)
    sx.train(trained, SMALL, 11, batches=6, batch_size=32, learning_rate=5e-3)
    assert ['STPGDetector(10, "layered")' in message for message in warnings_of(untrained, snr_db=30)] == [True, True]
    for level in ({"snr_db": 20}, {"noise_var": 0.06}, {"snr_db": torch.tensor(20.0)}):
        assert ["trained for 11 dB" in message for message in warnings_of(trained, **level)] == [True, True]
    for detector, snr_db in ((untrained, 11), (untrained, 18), (trained, 11), (trained, 5)):
        assert not warnings_of(detector, snr_db=snr_db)
    assert not warnings_of(advised := sx.STPGDetector(10, "layered"), snr_db=30)
    assert error_rate(advised, SMALL, 30, 200) < 0.01
