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


def soft_and_llr(detector, y, signature, **keywords):
    return detector(y, signature, **keywords), detector.llr(y, signature, **keywords)


def with_random_parameters(*arguments, **kind):
    detector = sx.STPGDetector(*arguments, **kind).double()
    for seed, tensor in enumerate([*detector.parameters(), detector._log_slopes]):
        tensor.data += 0.05 * randn(*tensor.shape, seed=seed)
    return detector


KINDS = [{}, {"schedule": "layered", "snr_range": (3, 12)}, {"modulation": "16qam", "snr_range": (3, 12)}]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("weights", ["ones", "phases"])
@pytest.mark.parametrize("name", ["snr_db", "noise_var"])
def test_a_frame_with_its_own_noise_level_gets_what_it_would_alone(device, kind, weights, name):
    detector = with_random_parameters(4, **kind).to(device)
    signature = sx.Signature.gallager(24, 20, 6, weights=weights).to(torch.float64).to(device)
    levels = torch.tensor([0.5, 4.0, 9.0, 14.0], dtype=torch.float64, device=device)
    together = {name: levels if name == "snr_db" else levels[:, None]}
    y = sx.transmit(signature, 4, seed=0, modulation=detector.modulation, **together)[1]
    soft, llr = soft_and_llr(detector, y, signature, **together)
    for frame, level in enumerate(levels.tolist()):
        torch.testing.assert_close(
            (soft[frame], llr[frame]), soft_and_llr(detector, y[frame], signature, **{name: level})
        )
    options = {"schedule": detector.schedule, "balance": detector.balance, "modulation": detector.modulation}
    steps = detector.steps(signature, **together)
    torch.testing.assert_close(sx.stpg_detect(y, signature, *steps, **options, **together), soft)


@pytest.mark.parametrize(("iterations", "schedule"), [(10, "layered"), (30, "flooding")])
@pytest.mark.parametrize(
    ("channel", "snr_db", "uneven"),
    [
        (sx.Channel("rayleigh", antennas=2), -2, False),
        (sx.Channel("rayleigh-user", antennas=4, rician_k=3, modulation="qpsk"), 2, False),
        (sx.Channel("rayleigh-flat", antennas=2), 6, False),
        (sx.Channel(powers_db=[0, 5, 10]), 12, False),
        (sx.Channel(antennas=2), 2, True),
    ],
    ids=str,
)
def test_untrained_it_is_near_bp_on_every_channel(iterations, schedule, channel, snr_db, uneven):
    signature = sx.Signature.peg(120, 120, 4)
    detector = sx.STPGDetector(iterations, schedule, modulation=channel.modulation, balance=True)
    actual, known = channel.draw(signature, 60, seed=0)
    noise_var = 4 * 10 ** (-snr_db / 10) * (randn(60, 2, 120, dtype=torch.float32).exp() if uneven else 1)
    x, y = sx.transmit(signature, 60, noise_var=noise_var, seed=0, **actual)
    soft, llr = soft_and_llr(detector, y, signature, noise_var=noise_var, **known)
    bp = sx.bp_detect(y, signature, noise_var=noise_var, iterations=6, schedule="layered", **known)
    errors = [
        (bits != sx.to_bits(x, channel.modulation)).sum()
        for bits in (bp < 0, llr < 0, sx.to_bits(soft, channel.modulation))
    ]
    assert errors[0] > 30
    assert max(errors[1:]) < 1.8 * errors[0]


@pytest.mark.parametrize("quiet", [1, 20])
@pytest.mark.parametrize(("iterations", "schedule"), [(10, "layered"), (30, "flooding")])
def test_quiet_chips_do_no_harm(quiet, iterations, schedule):
    signature, detector = sx.Signature.gallager(120, 100, 6), sx.STPGDetector(iterations, schedule, balance=True)
    errors = []
    for noise_var in (0.7, torch.where(torch.arange(100) < quiet, 1e-5, 0.7)):
        x, y = sx.transmit(signature, 200, noise_var=noise_var, seed=0)
        errors.append((detector.llr(y, signature, noise_var=noise_var) * x < 0).sum())
    assert errors[1] < 1.2 * errors[0]


def test_even_noise_given_chip_by_chip_and_uneven_noise_on_users_alone_are_taken_as_they_are():
    detector, y = sx.STPGDetector(4, "layered"), randn(3, 2, 50)
    even = soft_and_llr(detector, y, SMALL, antennas=2, noise_var=torch.full((2, 50), 0.5))
    torch.testing.assert_close(even, soft_and_llr(detector, y, SMALL, antennas=2, noise_var=0.5))
    alone, uneven = sx.Signature.gallager(25, 50, 1), {"antennas": 2, "noise_var": randn(3, 2, 50, seed=1).exp()}
    torch.testing.assert_close(detector.llr(y, alone, **uneven), sx.bp_detect(y, alone, **uneven))


@pytest.mark.parametrize(
    ("weights", "fading", "at_most"), [("signs", "rayleigh-chip", 0.18), ("ones", "rayleigh", 0.025)]
)
def test_flooding_is_damped_as_the_gains_require(weights, fading, at_most):
    """Undamped, the first has a BER of 0.35. Damped as without gains, the second has 0.04."""
    signature = sx.Signature.near_regular(240, 200, 6, weights=weights)
    link = sx.Channel(fading, modulation="qpsk").draw(signature, 50, seed=0).known
    snr_db = 16 if weights == "signs" else 12
    assert error_rate(sx.STPGDetector(modulation="qpsk"), signature, snr_db, 50, **link) < at_most


@pytest.mark.parametrize("kind", KINDS[1:])
def test_llrs_pass_gradcheck_with_antennas_and_uneven_noise(kind):
    detector, mask = with_random_parameters(2, **kind), sx.Signature.gallager(4, 4, 2)

    def llr(y, values, gains, noise_var, log_step):
        arguments = (y, mask.with_values(values))
        with torch.nn.utils.stateless._reparametrize_module(detector, {"_steps.log_step": log_step}):
            return detector.llr(*arguments, antennas=2, edge_gains=gains, noise_var=noise_var)

    y, gains = randn(2, 2, 4, is_complex=True), randn(2, 2, 8, seed=1, is_complex=True)
    inputs = (y, randn(8, seed=2), gains, (0.3 * randn(2, 2, 4, seed=3)).exp() / 3, 0.1 * randn(3, 2, seed=4))
    assert torch.autograd.gradcheck(llr, [tensor.requires_grad_() for tensor in inputs], fast_mode=True)


def test_llrs_are_the_same_under_grad_and_vmap():
    detector, signature, y = with_random_parameters(2, "layered"), SMALL.to(torch.float64), randn(3, 50)

    def llr(y):
        return detector.llr(y, signature, snr_db=5)

    expected = llr(tracked := y.clone().requires_grad_())
    (gradient,) = torch.autograd.grad(expected.sum(), tracked)
    torch.testing.assert_close(torch.func.grad(lambda y: llr(y).sum())(y), gradient)
    torch.testing.assert_close(torch.func.vmap(llr)(y), expected)
    with torch.no_grad():
        assert torch.equal(llr(y), expected)
