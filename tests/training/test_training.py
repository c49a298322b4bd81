import pytest
import torch

import scdma_ext as sx
from cases import error_rate, irregular, randn
from release import stored, stored_0_1_0
from scdma_ext._paper.calibration import reliability
from scdma_ext._storage import RecordFormat, load_tensors, save_tensors
from scdma_ext._training import loop, recipe, weights
from scdma_ext._training.checkpoint import TRAINING_CHECKPOINT

SMALL = sx.Signature.gallager(60, 50, 6)


def same_state(a, b):
    return all(torch.equal(x, y) for x, y in zip(a.state_dict().values(), b.state_dict().values(), strict=True))


def test_the_default_is_the_papers_detector_and_training():
    detector, y = sx.STPGDetector(), sx.transmit(SMALL, 4, snr_db=11, seed=0)[1]
    assert sum(parameter.numel() for parameter in detector.parameters()) == 31
    torch.testing.assert_close(detector(y, SMALL, snr_db=11), sx.stpg_detect(y, SMALL, [0.01] * 30, 2, snr_db=11))
    usual = recipe.make_recipe(detector, 11)
    assert (usual.generations, usual.batches, usual.batch_size, usual.learning_rate) == (30, 100, 200, 5e-4)
    assert recipe.make_recipe(detector, 11, learn_signature="paper").batches == 1000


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
            frames = loop.draw_frames(
                current, 10, snr_db=7, seed=3, stream=loop.TRAINING_STREAM, first_frame=10 * step, keep=["x"]
            )
            estimates = sx.reference.stpg_detect(
                frames.observation.y, current, root[: generation + 1] ** 2, alpha, snr_db=7
            )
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


@pytest.mark.parametrize("method", [None, "paper", pytest.param("design", marks=pytest.mark.slow)])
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


def interrupted(path, *arguments, **settings):
    def interrupt(done, total):
        if done > 0.5 * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sx.train(sx.STPGDetector(3, "layered"), *arguments, checkpoint=path, progress=interrupt, **settings)


def test_a_checkpoint_outlives_a_revision_but_not_a_change_of_channel(tmp_path, monkeypatch):
    settings, path = {"batches": 1, "channel": sx.Channel("rayleigh", antennas=2)}, tmp_path / "state"
    interrupted(path, SMALL, 6, **settings)
    content, detector, shares = path.read_bytes(), sx.STPGDetector(3, "layered"), []
    with pytest.raises(ValueError, match="another antennas"):
        sx.train(detector, SMALL, 6, checkpoint=path, batches=1, fading="rayleigh")
    assert path.read_bytes() == content
    monkeypatch.setattr(recipe, "REVISION", recipe.REVISION + 1)
    sx.train(detector, SMALL, 6, checkpoint=path, progress=lambda done, total: shares.append(done / total), **settings)
    assert min(shares) > 0.5


def test_an_optimiser_that_an_exploded_gradient_froze_in_the_first_release_starts_afresh(tmp_path):
    first_version = RecordFormat("training checkpoint", 1)
    old = load_tensors(stored.FOLDER / "checkpoints/layered/checkpoint.safetensors", first_version)
    frozen = {name: tensor + 1e12 * name.endswith("exp_avg_sq") for name, tensor in old.tensors.items()}
    save_tensors(path := tmp_path / "state", first_version, frozen, old.content)
    stored.train(stored_0_1_0, "layered", checkpoint=path)
    name = "model/detector._steps.log_step"
    assert (load_tensors(path, TRAINING_CHECKPOINT).tensors[name] - old.tensors[name]).abs().max() > 0.01


@pytest.mark.slow
@pytest.mark.usefixtures("whole_batches")
@pytest.mark.parametrize(("users", "snr_db"), [(120, 18), (96, 19)])
def test_training_gains_where_gradients_explode(users, snr_db):
    signature, detector = sx.Signature.gallager(users, users * 5 // 6, 6), sx.STPGDetector(10, "layered")
    untrained = error_rate(detector, signature, snr_db, 40_000)
    sx.train(detector, signature, snr_db)
    assert error_rate(detector, signature, snr_db, 40_000) < 0.5 * untrained


@pytest.mark.slow
def test_training_finds_its_way_out_of_a_start_that_oscillates():
    signature = sx.Signature.gallager(24, 24, 3, weights="phases")
    detector = sx.STPGDetector(10, "layered", modulation="16qam")
    untrained = error_rate(detector, signature, 24, 1000, modulation="16qam")
    sx.train(detector, signature, 24, batches=20, batch_size=64)
    assert error_rate(detector, signature, 24, 1000, modulation="16qam") < 0.5 * untrained


@pytest.mark.parametrize("snr_range", [None, (6, 12)])
def test_parameters_that_lose_to_their_start_are_not_returned(snr_range):
    detector = sx.STPGDetector(6, "layered", snr_range=snr_range)
    torch.nn.init.constant_(detector._steps.log_softness, -0.1)
    start = torch.nn.utils.parameters_to_vector(detector.parameters())
    with pytest.warns(RuntimeWarning, match="keeps the parameters that it had; try a smaller learning rate"):
        sx.train(detector, SMALL, None if snr_range else 9, batches=1, batch_size=4, learning_rate=1.5)
    assert torch.equal(torch.nn.utils.parameters_to_vector(detector.parameters()), start)
    assert detector._log_slopes.any()
    sx.train(detector, SMALL, None if snr_range else 9, batches=3, learning_rate=0.01)
    assert not torch.equal(torch.nn.utils.parameters_to_vector(detector.parameters()), start)


def test_a_start_that_makes_no_errors_stays():
    detector = sx.STPGDetector(6, "layered")
    sx.train(detector, sx.Signature.gallager(20, 60, 2), 30, batches=1, batch_size=4)
    assert not any(parameter.any() for parameter in detector.parameters())


@pytest.mark.parametrize(
    "channel",
    [
        sx.Channel("rayleigh-user", antennas=2, estimate_error=0.05, modulation="qpsk"),
        sx.Channel("rayleigh-chip", rician_k=2, powers_db=[0, 6]),
        sx.Channel(lambda system, frames, antennas, seed: randn(frames, antennas, 1, system.users, seed=seed)),
    ],
    ids=str,
)
def test_training_gains_on_the_channel_that_it_is_given_and_records_it(tmp_path, channel):
    detector = sx.STPGDetector(3, "layered", modulation=channel.modulation)
    torch.nn.init.constant_(detector._steps.log_softness, -1)
    actual, known = channel.draw(SMALL, 500, seed=1)
    x, y = sx.transmit(SMALL, 500, snr_db=14, seed=1, **actual)
    untrained = (detector(y, SMALL, snr_db=14, **known) - x).norm()
    sx.train(detector, SMALL, 14, channel=channel, batches=2, batch_size=32)
    assert (detector(y, SMALL, snr_db=14, **known) - x).norm() < untrained
    detector.save(tmp_path / "detector")
    assert sx.STPGDetector.load(tmp_path / "detector").trained_for["channel"] == channel._record(SMALL)


def test_fading_is_short_for_a_channel():
    short, whole = (sx.STPGDetector(2, "layered", modulation="qpsk") for _ in range(2))
    sx.train(short, SMALL, 9, fading="rayleigh", batches=1, batch_size=8)
    sx.train(whole, SMALL, 9, channel=sx.Channel("rayleigh", modulation="qpsk"), batches=1, batch_size=8)
    assert same_state(short, whole)
    assert short.trained_for == whole.trained_for
    assert short.trained_for["fading"] == "rayleigh"


def test_unstable_steps_are_divergence():
    with pytest.raises(FloatingPointError, match="BER rises"):
        sx.train(sx.STPGDetector(4), SMALL, 30, batches=2)


@pytest.mark.usefixtures("whole_batches")
@pytest.mark.parametrize(
    ("modulation", "fading"), [("bpsk", None), pytest.param("qpsk", "rayleigh", marks=pytest.mark.slow)]
)
def test_trained_llrs_are_calibrated(modulation, fading):
    signature, detector = (
        sx.Signature.gallager(240, 200, 6),
        sx.STPGDetector(10, "layered", modulation=modulation),
    )
    sx.train(detector, signature, 9, fading=fading, batches=4, batch_size=32)
    channel = sx.Channel(fading, modulation=modulation)
    bins = [row for row in reliability(detector, signature, 9, channel, 10**6, seed=1) if row["bit_errors"] >= 100]
    assert len(bins) >= 7
    assert [row["measured"] for row in bins] == pytest.approx([row["claimed"] for row in bins], rel=0.3)


def test_design_makes_a_square_system_orthogonal():
    signature = sx.Signature.gallager(120, 120, 6)
    learned = sx.train(sx.STPGDetector(6, "layered"), signature, 7, learn_signature="design", batches=3).to_dense()
    torch.testing.assert_close(learned.T @ learned, 6 * torch.eye(120))
    assert (signature.to_dense()[learned != 0] != 0).all()


@pytest.mark.slow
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
        (lambda: sx.STPGDetector(3, modulation="8psk"), "use bp_detect"),
        (lambda: sx.train(sx.STPGDetector(3), SMALL, 1, channel=sx.Channel(modulation="qpsk")), "modulation='qpsk'"),
        (lambda: sx.train(sx.STPGDetector(3), SMALL, 1, channel="rayleigh"), "must be a Channel"),
        (lambda: sx.train(SMALL, sx.STPGDetector(3), 1), "expected an STPGDetector"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
