"""A detector that fails is reported with a remedy that works, and a healthy run is not."""

from functools import partial

import pytest
import torch

import scdma_ext as sx
from cases import half_positive
from scdma_ext._simulation.failure import _matched_filter

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

simulate = partial(sx.simulate, progress=False, max_bits=3e4, min_errors=300)
ALONE = sx.Signature.from_dense(torch.eye(16))


@pytest.mark.usefixtures("brief_validation")
def test_pg_at_a_high_snr(small):
    with pytest.warns(RuntimeWarning, match="pg fails at an SNR of 30 dB.*matched filter.*use stpg-layered or bp"):
        (point,) = simulate(small, "pg", 30)
    assert point.ber > 0.4
    assert all(point.ber < 0.01 for point in simulate(small, ["stpg-layered", "bp"], 30, train_batches=1))


def test_a_users_detector_is_asked_about_no_other_snr():
    asked = set()

    def biased(y, system, snr_db):
        asked.add(snr_db)
        return y + 0.8

    (point,) = simulate(ALONE, biased, 0, min_errors=4000)
    assert point.ber_low > 0.2  # the matched filter gives 0.16
    assert asked == {0}


def test_a_lone_point_that_has_only_begun_to_fail():
    with pytest.warns(RuntimeWarning, match=r"pg fails at an SNR of 20 dB: its BER is 0.2\d*, but about .* at 16 dB"):
        simulate(sx.Signature.gallager(120, 100, 6), "pg", 20)


def test_the_papers_detector_away_from_its_snr(small):
    engines = pytest.warns(RuntimeWarning, match="STPGDetector fails at an SNR of 25, 30 dB.*for each SNR")
    with pytest.warns(RuntimeWarning, match="the paper's detector"), engines:
        simulate(small, sx.STPGDetector(), [10, 25, 30])


def test_undamped_bp_on_a_positive_mask():
    positive = sx.Signature.gallager(240, 200, 6, weights="ones")
    for detector, settings in (("bp", {"damping": 0}), (partial(sx.bp_detect, damping=0.0), {})):
        with pytest.warns(RuntimeWarning, match="oscillate: give it a damping of 0.5"):
            simulate(positive, detector, 11, **settings)
    assert all(simulate(positive, "bp", 11, damping=damping)[0].ber < 0.01 for damping in (0.5, None))


@pytest.mark.parametrize(
    ("signature", "settings"),
    [(sx.Signature.gallager(24, 20, 6), {}), (half_positive(12, 10, 5, 6), {"iterations": 5})],
    ids=["a small system", "few iterations"],
)
def test_oscillations_that_the_default_damping_misses(signature, settings):
    settings = {"max_bits": 1e5, "min_errors": 5000} | settings
    with pytest.warns(RuntimeWarning, match=r"bp oscillates at an SNR of 12 dB: .* Give damping=0\.4"):
        (default,) = simulate(signature, "bp", 12, **settings)
    assert simulate(signature, "bp", 12, damping=0.4, **settings)[0].ber < default.ber / 1.3
    simulate(signature, "bp", 12, damping=0, **settings)  # as asked for, so without a word


def test_llrs_of_the_other_sign(books):
    with pytest.warns(RuntimeWarning, match=r"inverted: LLRs must be ln P\(0\)/P\(1\)"):
        simulate(books["four"], lambda y, system, **link: -sx.bp_detect(y, system, **link), 15)


def test_a_rate_that_is_low_but_far_above_that_of_a_lower_snr():
    def loses_a_user(y, system, snr_db):
        return y * torch.where(torch.arange(len(y))[:, None] % 100 < (snr_db > 15), -1, 1)

    with pytest.warns(RuntimeWarning, match=r"at an SNR of 20 dB: its BER is 0.01\d*, but .* at 12 dB"):
        simulate(ALONE, loses_a_user, [12, 20], max_bits=3e5, min_errors=2000)


@pytest.mark.parametrize("modulation", [None, "qpsk"])
def test_probabilities_are_refused(modulation):
    def probabilities(y, system, **link):
        return torch.sigmoid(-sx.bp_detect(y, system, **link))

    with pytest.raises(ValueError, match=r"'probabilities' returned only numbers from 0 to 1.*torch.logit\(1 - p\)"):
        simulate(ALONE, probabilities, 3, modulation=modulation)
    mended = {"bp": lambda y, system, **link: torch.logit(1 - probabilities(y, system, **link))}
    assert simulate(ALONE, mended, 3, modulation=modulation) == simulate(ALONE, "bp", 3, modulation=modulation)


@pytest.mark.parametrize("wrap", [lambda net: net, lambda net: net.llr, lambda net: partial(net, allow_half=True)])
def test_a_qpsk_detector_without_its_modulation(small, wrap):
    detector = wrap(sx.STPGDetector(5, "layered", modulation="qpsk"))
    with pytest.raises(ValueError, match="is for qpsk, but the frames are bpsk; give modulation='qpsk'"):
        simulate(small, detector, 12)
    assert simulate(small, detector, 12, modulation="qpsk")[0].ber < 0.1


@pytest.mark.parametrize(
    ("users", "chips", "settings"),
    [
        (48, 40, {}),
        (48, 40, {"max_bits": 1}),
        (48, 12, {}),
        (48, 40, {"channel": sx.Channel("rayleigh-flat", estimate_error=0.3)}),
        (48, 40, {"channel": sx.Channel(powers_db=[0, -30])}),
    ],
    ids=["low SNR", "one frame", "overload", "estimate error", "weak users"],
)
def test_a_hard_channel_is_no_failure(users, chips, settings):
    points = simulate(sx.Signature.near_regular(users, chips, 6), "bp", [-30, -5, 10, 30], iterations=10, **settings)
    assert points[0].ber > 0.3


@pytest.mark.parametrize("modulation", [None, "8psk", "16qam"])
def test_the_matched_filter_is_exact_for_lone_users(modulation):
    actual, known = sx.Channel("rayleigh", antennas=2, modulation=modulation).draw(ALONE, 20, seed=0)
    x, y = sx.transmit(ALONE, 20, snr_db=60, seed=0, **actual)
    assert torch.equal(_matched_filter(y, ALONE, snr_db=60, **known) < 0, sx.to_bits(x, modulation).bool())
