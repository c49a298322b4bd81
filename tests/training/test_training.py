import copy
import pickle

import pytest
import torch

import scdma_ext as sx
from cases import error_rate, irregular
from scdma_ext._paper.calibration import reliability
from scdma_ext._storage import save_tensors
from scdma_ext._training import cache, loop, weights
from scdma_ext._training.recipe import make_recipe

SMALL = sx.Signature.gallager(60, 50, 6)
KINDS = [{}, {"schedule": "layered"}, {"snr_range": (4, 9)}, {"modulation": "16qam"}]


def same_state(a, b):
    return all(torch.equal(x, y) for x, y in zip(a.state_dict().values(), b.state_dict().values(), strict=True))


def test_the_default_is_the_papers_detector_and_training():
    detector, y = sx.STPGDetector(), sx.transmit(SMALL, 4, snr_db=11, seed=0)[1]
    assert sum(parameter.numel() for parameter in detector.parameters()) == 31
    torch.testing.assert_close(detector(y, SMALL, snr_db=11), sx.stpg_detect(y, SMALL, [0.01] * 30, 2, snr_db=11))
    recipe = make_recipe(detector, 11)
    assert (recipe.generations, recipe.batches, recipe.batch_size, recipe.learning_rate) == (
        30,
        100,
        200,
        5e-4,
    )
    assert make_recipe(detector, 11, learn_signature="paper").batches == 1000


@pytest.mark.parametrize("method", [None, "paper"])
def test_training_equals_the_papers_algorithm_in_plain_torch(method):
    signature = SMALL.to(torch.float64)
    detector = sx.STPGDetector(3).double()
    root, alpha = (parameter.detach().clone().requires_grad_() for parameter in detector.parameters())
    learned = sx.train(detector, signature, 7, seed=3, learn_signature=method, batches=4, batch_size=10)

    values = torch.ones_like(signature.values).requires_grad_() if method else signature.values
    for generation in range(3):
        if generation == 0 or method:
            optimiser = torch.optim.Adam([root, alpha, *([values] if method else [])], 5e-4)
        for step in range(4 * generation, 4 * generation + 4):
            current = signature.with_values(values)
            frames = loop.draw_frames(current, 10, snr_db=7, seed=3, stream=loop.TRAINING_STREAM, first_frame=10 * step)
            estimates = sx.reference.stpg_detect(frames.y, current, root[: generation + 1] ** 2, alpha, snr_db=7)
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(estimates, frames.x).backward()
            optimiser.step()
            values.data *= 300**0.5 / values.data.norm()
    torch.testing.assert_close(detector.steps(signature, snr_db=7), (root**2, alpha))
    torch.testing.assert_close(learned.values, values)


def test_training_does_not_depend_on_threads():
    results = []
    for threads in (1, 3):
        torch.set_num_threads(threads)
        results.append(sx.STPGDetector(3, "layered"))
        sx.train(results[-1], sx.Signature.gallager(600, 500, 6), 8, batches=2)
    assert same_state(*results)


@pytest.mark.parametrize("method", [None, "paper", "design"])
@pytest.mark.parametrize("schedule", ["flooding", "layered"])
def test_interrupted_training_resumes_to_the_same_result(tmp_path, method, schedule):
    settings = {"learn_signature": method, "batches": 2, "batch_size": 16}
    whole, resumed = sx.STPGDetector(4, schedule), sx.STPGDetector(4, schedule)
    expected = sx.train(whole, SMALL, 6, **settings)

    def interrupt(done, total):
        if done > 0.7 * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sx.train(resumed, SMALL, 6, checkpoint=tmp_path / "state", progress=interrupt, **settings)
    assert same_state(resumed, sx.STPGDetector(4, schedule))
    with pytest.raises(ValueError, match="another seed"):
        sx.train(resumed, SMALL, 6, checkpoint=tmp_path / "state", seed=1, **settings)
    shares = []
    learned = sx.train(
        resumed,
        SMALL,
        6,
        checkpoint=tmp_path / "state",
        progress=lambda done, total: shares.append(done / total),
        **settings,
    )
    assert min(shares) > 0.5
    assert same_state(resumed, whole)
    assert torch.equal(learned.values, expected.values)


def test_divergence_is_reported_and_not_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("SCDMA_CACHE", str(tmp_path))
    with pytest.raises(FloatingPointError, match="diverged"):
        cache.trained(sx.STPGDetector(3, "layered"), SMALL, 6, learning_rate=1e4, batches=3)
    assert not list(tmp_path.glob("*/detector*"))


def test_unstable_steps_are_divergence():
    with pytest.raises(FloatingPointError, match="BER rises"):
        sx.train(sx.STPGDetector(4), SMALL, 30, batches=2)


def test_the_cache_trains_once_for_each_configuration():
    def steps_taken(signature=SMALL, snr_db=6, iterations=2, **settings):
        calls = []
        cache.trained(
            sx.STPGDetector(iterations),
            signature,
            snr_db,
            progress=lambda *_: calls.append(1),
            batches=2,
            **settings,
        )
        return len(calls)

    assert [steps_taken(), steps_taken()] == [4, 0]
    for change in (
        {"snr_db": 7},
        {"seed": 1},
        {"iterations": 3},
        {"signature": SMALL.with_values(-SMALL.values)},
    ):
        assert steps_taken(**change) > 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_detector_survives_saving_copying_and_pickling(tmp_path, device, kind):
    detector, signature = sx.STPGDetector(3, **kind).to(device), SMALL.to(device)
    sx.train(detector, signature, None if "snr_range" in kind else 6, batches=1, batch_size=8)
    detector.save(tmp_path / "detector")
    y = sx.transmit(signature, 3, snr_db=6, seed=0, modulation=detector.modulation)[1]
    for twin in (
        sx.STPGDetector.load(tmp_path / "detector").to(device),
        copy.deepcopy(detector),
        pickle.loads(pickle.dumps(detector)),
    ):
        assert (twin.config(), twin.trained_for) == (detector.config(), detector.trained_for)
        assert torch.equal(twin.llr(y, signature, snr_db=6), detector.llr(y, signature, snr_db=6))


def test_a_file_of_version_1_opens(tmp_path):
    config = {
        "iterations": 2,
        "schedule": "flooding",
        "modulation": "bpsk",
        "snr_range": None,
        "balance": False,
    }
    tensors = {
        "_steps.step_root": torch.tensor([0.5, 0.25]),
        "_steps.alpha": torch.tensor(3.0),
        "_log_slopes": torch.zeros(1, 8),
    }
    save_tensors(tmp_path / "file", "detector", 1, tensors, {"config": config, "trained_for": None})
    gamma, alpha = sx.STPGDetector.load(tmp_path / "file").steps(SMALL, snr_db=0)
    assert (gamma.tolist(), alpha.item()) == ([0.25, 0.0625], 3)
    save_tensors(tmp_path / "file", "detector", 1, tensors, {"config": config | {"iterations": 3}, "trained_for": None})
    with pytest.raises(ValueError, match="whole detector"):
        sx.STPGDetector.load(tmp_path / "file")


def test_the_starting_schedule_that_stored_detectors_build_on_stays():
    """A user's SNR is 5 and the interference on its chips 5, so the first SINR is 5 / 6."""
    gamma, alpha = sx.STPGDetector(3, "layered").steps(SMALL, noise_var=1)
    assert gamma.tolist() == pytest.approx([0.24, 0.32, 0.24])
    assert alpha.tolist() == pytest.approx([13 / 12, (13 / 12 * 2.5) ** 0.5, 2.5])
    gamma, alpha = sx.STPGDetector(2, balance=True).steps(SMALL, noise_var=1)
    assert [*gamma.tolist(), *alpha.tolist()] == pytest.approx([0.12, 0.16, 13 / 12, 5 / 3])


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


@pytest.mark.parametrize(("modulation", "fading"), [("bpsk", None), ("qpsk", "rayleigh")])
def test_trained_llrs_are_calibrated(modulation, fading):
    signature, detector = (
        sx.Signature.gallager(240, 200, 6),
        sx.STPGDetector(10, "layered", modulation=modulation),
    )
    sx.train(detector, signature, 9, fading=fading, batches=4, batch_size=32)
    bins = [row for row in reliability(detector, signature, 9, fading, 10**6, seed=1) if row["bit_errors"] >= 100]
    assert len(bins) >= 7
    assert [row["measured"] for row in bins] == pytest.approx([row["claimed"] for row in bins], rel=0.3)


def test_design_makes_a_square_system_orthogonal():
    signature = sx.Signature.gallager(120, 120, 6)
    learned = sx.train(sx.STPGDetector(6, "layered"), signature, 7, learn_signature="design", batches=3).to_dense()
    torch.testing.assert_close(learned.T @ learned, 6 * torch.eye(120))
    assert (signature.to_dense()[learned != 0] != 0).all()


def test_design_gains_in_an_overloaded_system_and_starves_no_one():
    signature, detector = sx.Signature.gallager(240, 200, 6), sx.STPGDetector(10, "layered")
    learned = sx.train(detector, signature, 7, learn_signature="design", batches=20, batch_size=32)
    energy = learned.to_dense().square().sum(0)
    assert energy.sum().item() == pytest.approx(1200)
    assert energy.min() > 0.45 * energy.mean()
    assert error_rate(detector, learned, 7, 1000) < 0.8 * error_rate(sx.bp_detect, signature, 7, 1000)


def test_design_keeps_the_given_weights_when_learning_loses(monkeypatch):
    monkeypatch.setattr(weights.BoundedPowerWeights, "learning_rate", lambda *_: 30.0)
    learned = sx.train(sx.STPGDetector(10, "layered"), SMALL, 10, learn_signature="design", batches=1)
    assert torch.equal(learned.values, SMALL.values)


@pytest.mark.parametrize("method", ["paper", "design"])
def test_complex_signatures_are_learned_under_fading(device, method):
    signature = irregular(is_complex=True, dtype=torch.float32).to(device)
    detector = sx.STPGDetector(3, modulation="qpsk").to(device)
    learned = sx.train(detector, signature, 6, learn_signature=method, fading="rayleigh-user", batches=3, batch_size=32)
    assert learned.values.imag.abs().max() > 0
    assert not torch.allclose(learned.values, signature.values)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sx.STPGDetector(0), "iterations"),
        (lambda: sx.STPGDetector(3, "serial"), "schedule"),
        (lambda: sx.STPGDetector(3, snr_range=(9, 3)), "snr_range"),
        (lambda: sx.STPGDetector(3)(torch.ones(50), SMALL, snr_db=1, modulation="qpsk"), "is for bpsk"),
        (lambda: sx.train(sx.STPGDetector(3), SMALL), "snr_db"),
        (lambda: sx.train(sx.STPGDetector(3, snr_range=(1, 2)), SMALL, 1), "not both"),
        (lambda: sx.train(sx.STPGDetector(3), SMALL, 1, learn_signature=True), "learn_signature"),
        (lambda: sx.train(sx.STPGDetector(3), SMALL, 1, learning_rate=0), "learning_rate"),
        (lambda: sx.train(SMALL, sx.STPGDetector(3), 1), "expected an STPGDetector"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
