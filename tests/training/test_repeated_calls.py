"""A call without gradients may reuse an earlier one's preparation. Nothing may show of that but the speed."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import scdma_ext as sx
from cases import randn

Y = randn(50, dtype=torch.float32)


def results(detector, signature, y=Y, **level):
    return torch.stack([detector(y, signature, **level), detector.llr(y, signature, **level)])


CHANGES = {
    "a parameter": lambda detector, _: next(detector.parameters()).mul_(1.1).add_(0.01),
    "a parameter's data": lambda detector, _: list(detector.parameters())[1].data.add_(0.3),
    "the calibration": lambda detector, _: detector._log_slopes.data.sub_(0.3),
    "the values through NumPy": lambda _, signature: signature.values.numpy()[:9].fill(0.3),
    "balance": lambda detector, _: setattr(detector, "balance", not detector.balance),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_change_in_place_shows_at_once(change, schedule, mode):
    detector, mask = sx.STPGDetector(3, schedule), sx.Signature.gallager(60, 50, 6)
    signature = mask.with_values(randn(300, dtype=torch.float32))
    with mode():
        before = results(detector, signature, noise_var=0.7)
        CHANGES[change](detector, signature)
        after = results(detector, signature, noise_var=0.7)
    assert not torch.equal(after, before)
    tracked = signature.with_values(signature.values.clone().requires_grad_())  # which nothing is kept for
    assert torch.equal(after, results(detector, tracked, noise_var=0.7))
    results(detector, signature, noise_var=0.7).sum().backward()


@torch.no_grad()
def test_what_is_kept_shares_no_memory_with_the_arguments():
    detector, signature = sx.STPGDetector(3), sx.Signature.gallager(60, 50, 6)
    twin, expected = signature.with_values(signature.values.clone()), results(detector, signature, noise_var=0.7)
    signature.values.zero_()
    alpha, detector._steps.alpha = detector._steps.alpha, torch.nn.Parameter(torch.tensor(2.0))
    alpha.zero_()
    assert torch.equal(results(detector, twin, noise_var=0.7), expected)


@torch.no_grad()
def test_later_calls_are_checked_like_the_first():
    detector, signature = sx.STPGDetector(3, "layered"), sx.Signature.gallager(60, 50, 6)
    assert detector(Y, signature, snr_db=1).shape == (60,)
    assert detector(Y.expand(2, 3, 50), signature, snr_db=1).shape == (2, 3, 60)
    assert detector(Y.double(), signature, snr_db=1).dtype == torch.float64
    for y, level, message in ((Y[1:], 1, "shape"), (Y + 0j, 1, "all real"), (Y, True, "number")):
        with pytest.raises((TypeError, ValueError), match=message):
            detector(y, signature, snr_db=level)


def test_threads_with_their_own_noise_levels_share_a_detector():
    detector, signature = sx.STPGDetector(3, "layered", snr_range=(0, 9)), sx.Signature.gallager(60, 50, 6)
    expected = [results(detector, signature, snr_db=snr_db / 2) for snr_db in range(12)]
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(torch.no_grad()(lambda call: results(detector, signature, snr_db=call % 12 / 2)), range(72))
        assert all(torch.equal(result, expected[call % 12]) for call, result in enumerate(found))


@pytest.mark.slow
@pytest.mark.parametrize(("schedule", "recorded"), [("flooding", False), ("layered", True)])
def test_a_compiled_detector_follows_its_parameters(schedule, recorded):
    detector, signature = sx.STPGDetector(2, schedule), sx.Signature.gallager(60, 50, 6)
    compiled = torch.compile(results, fullgraph=True, backend="aot_eager")
    with torch.set_grad_enabled(recorded):
        for _ in range(2):
            torch.testing.assert_close(compiled(detector, signature, snr_db=5), results(detector, signature, snr_db=5))
            next(detector.parameters()).data.add_(0.05)
