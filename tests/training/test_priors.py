import math

import pytest
import torch

import scdma_ext as sx
from cases import randn, sent_with_signs

SIGNATURE = sx.Signature.gallager(120, 100, 6)


def information(llr, signs):
    return 1 - torch.nn.functional.softplus(-llr * signs).mean().item() / math.log(2)


@pytest.mark.parametrize("kind", [{}, {"schedule": "layered"}, {"modulation": "16qam"}])
def test_a_flat_prior_changes_nothing(device, kind):
    detector, signature = sx.STPGDetector(4, **kind).to(device), SIGNATURE.to(torch.float64).to(device)
    detector._log_slopes -= 0.3
    _, y, signs = sent_with_signs(signature, 3, modulation=detector.modulation, snr_db=8)
    for call in (detector, detector.llr):
        torch.testing.assert_close(call(y, signature, snr_db=8, prior=0 * signs[0]), call(y, signature, snr_db=8))


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8pam", "16qam"])
def test_users_alone_get_bps_posteriors(device, modulation):
    signature = sx.Signature.from_dense(torch.diag(torch.tensor([1, 0.5j, 0, -2], dtype=torch.complex128))).to(device)
    _, y, signs = sent_with_signs(signature, 9, modulation=modulation, noise_var=0.4)
    options = {"noise_var": 0.4, "modulation": modulation, "prior": 2 * randn(*signs.shape).to(device)}
    detector = sx.STPGDetector(3, "layered", modulation=modulation).to(device)
    torch.testing.assert_close(detector.llr(y, signature, **options), sx.bp_detect(y, signature, **options))


@pytest.mark.parametrize("modulation", ["bpsk", "4pam"])
def test_a_user_among_known_ones_gets_its_exact_llrs_despite_calibration(modulation):
    signature, detector = sx.Signature.gallager(240, 240, 3), sx.STPGDetector(4, "layered", modulation=modulation)
    detector._log_slopes -= 0.5
    _, y, signs = sent_with_signs(signature, 5, modulation=modulation, snr_db=8)
    prior = signs * math.inf
    prior[:, 7] = 0
    llr = detector.llr(y, signature, snr_db=8, prior=prior)
    assert torch.equal(llr[:, 8:], prior[:, 8:])
    exact = sx.bp_detect(y, signature, snr_db=8, modulation=modulation, prior=prior.clamp(-200, 200), iterations=2)
    torch.testing.assert_close(llr[:, 7], exact[:, 7], rtol=0.01, atol=0.01)


@pytest.mark.parametrize("spread", [1.5, 3])
def test_extrinsic_llrs_carry_what_bps_do_and_no_echo_of_the_prior(spread):
    _, y, signs = sent_with_signs(SIGNATURE, 300, snr_db=5)
    prior = spread**2 / 2 * signs + spread * randn(*signs.shape, dtype=torch.float32)
    ours = sx.STPGDetector(10, "layered").llr(y, SIGNATURE, snr_db=5, prior=prior)
    bp = sx.bp_detect(y, SIGNATURE, snr_db=5, prior=prior, iterations=6, schedule="layered")
    assert information(ours, signs) > information(bp, signs) - 0.015
    assert information(ours - prior, signs) == pytest.approx(information(bp - prior, signs), abs=0.025)


@pytest.mark.parametrize("kind", [{"schedule": "layered", "snr_range": (3, 9)}, {"modulation": "16qam"}])
def test_a_frame_does_not_depend_on_its_neighbours(target, kind):
    detector, signature = sx.STPGDetector(5, **kind).to(target), SIGNATURE.to(target)
    detector._log_slopes -= 0.3
    _, y, signs = sent_with_signs(signature, 21, modulation=detector.modulation, snr_db=8)
    prior, gains = signs + randn(*signs.shape).to(signs), 1 + 0.3 * randn(21, 120).to(signs)

    def llr(part):
        return detector.llr(y[part], signature, snr_db=8, prior=prior[part], user_gains=gains[part])

    together = llr(slice(None))
    assert all(torch.equal(llr(part), together[part]) for part in (5, slice(3, 20)))
    y[4, 9] = math.inf
    assert llr(4).isnan().all()
    assert torch.equal(llr(slice(None))[5:], together[5:])


def test_a_prior_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="prior must have shape"):
        sx.STPGDetector(2).llr(torch.ones(100), SIGNATURE, snr_db=3, prior=torch.ones(100))
