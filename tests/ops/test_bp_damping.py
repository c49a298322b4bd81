"""The default damping: a working detector where flooding oscillates, and exact flooding where it does not."""

import pytest
import torch

import scdma_ext as sx
from cases import TOLERANCE, codebook_on, generator, randn, scma_codebook, tree_mask
from remembering import reference_bp


def positive(users=120, chips=100, degree=6):
    return sx.Signature.near_regular(users, chips, degree, weights="ones")


def hidden(signature, draw):
    """With a factor for each user and for each chip, which changes nothing but the look of it."""
    chip, user = signature.indices
    return signature.with_values(draw(signature.users, 1)[user] * draw(signature.chips, 2)[chip])


def signs(count, seed):
    return randn(count, seed=seed, dtype=torch.float32).sign()


def phases(count, seed):
    return randn(count, seed=seed, dtype=torch.float32, is_complex=True).sgn()


def as_codebook(signature):
    points = torch.tensor([1, 1j, -1j, -1])
    return sx.Codebook.from_dense(signature.to_dense()[:, None] * points[:, None])


def real_gains(*shape):
    return randn(*shape, dtype=torch.float32, is_complex=True).abs()


FRAMES = 8
MOSTLY = torch.where(torch.rand(600, generator=generator(0)) < 0.93, 1.0, -1.0)
OSCILLATING = {
    "ones": (positive(), {"snr_db": 10}),
    "low SNR": (positive(), {"snr_db": 3}),
    "high SNR": (positive(), {"snr_db": 30}),
    "small": (positive(24, 12), {"snr_db": 10}),
    "three chips a user": (positive(120, 60), {"snr_db": 12}),
    "dense": (positive(64, 64, 8), {"snr_db": 10}),
    "mostly positive": (positive().with_values(MOSTLY), {"snr_db": 9}),
    "hidden by signs": (hidden(positive(), signs), {"snr_db": 10}),
    "one phase": (positive().with_values(torch.full((600,), 0.6 + 0.8j)), {"snr_db": 7}),
    "hidden by phases": (hidden(positive(48, 48, 4), phases), {"snr_db": 5, "modulation": "qpsk"}),
    "16qam": (positive(60, 60, 3), {"snr_db": 14, "modulation": "16qam"}),
    "codebook": (as_codebook(positive(48, 48, 4)), {"snr_db": 5}),
    "positive gains": (positive(), {"snr_db": 9, "edge_gains": real_gains(FRAMES, 600)}),
    "gains that undo signs": (
        positive().with_values(signs(600, 0)),
        {"snr_db": 10, "edge_gains": signs(600, 0).expand(FRAMES, -1)},
    ),
    "antennas": (positive(), {"snr_db": 8, "antennas": 2}),
}


def error_rates(system, channel, device, *settings):
    x, y = sx.transmit(system, FRAMES, seed=0, **channel)
    bits = sx.to_bits(x, system if isinstance(system, sx.Codebook) else channel.get("modulation"))
    channel = {name: value.to(device) if torch.is_tensor(value) else value for name, value in channel.items()}
    llrs = (sx.bp_detect(y.to(device), system.to(device), **channel, **options).cpu() for options in settings)
    return [((llr < 0) != bits).double().mean() for llr in llrs]


@pytest.mark.parametrize("name", OSCILLATING)
def test_the_default_works_where_flooding_oscillates(device, name):
    default, flooding, layered = error_rates(*OSCILLATING[name], device, {}, {"damping": 0}, {"schedule": "layered"})
    assert flooding > layered + 0.05
    assert default < 1.15 * layered + 0.005


def test_max_log_is_damped_too(device):
    default, flooding = error_rates(*OSCILLATING["ones"], device, {"max_log": True}, {"max_log": True, "damping": 0})
    assert default < 0.02 < 0.2 < flooding


@pytest.mark.parametrize("name", OSCILLATING)
def test_the_reference_damps_alike(target, name):
    system, channel = OSCILLATING[name]
    y = sx.transmit(system, FRAMES, seed=0, **channel)[1]
    expected = reference_bp(y, system, iterations=2, **channel)
    channel = {name: value.to(target) if torch.is_tensor(value) else value for name, value in channel.items()}
    ours = sx.bp_detect(y.to(target), system.to(target), iterations=2, **channel)
    torch.testing.assert_close(ours.cpu(), expected, rtol=0, atol=1e-4 * expected.abs().max())


@pytest.mark.parametrize(("users", "chips", "degree"), [(12, 12, 3), (24, 20, 6), (12, 24, 2), (120, 100, 6)])
@pytest.mark.parametrize("weights", ["signs", "phases"])
def test_random_weights_are_not_damped(device, users, chips, degree, weights):
    for seed in range(8):
        signature = sx.Signature.near_regular(users, chips, degree, seed, weights=weights).to(device)
        y = sx.transmit(signature, 1, snr_db=14, seed=0)[1]
        default, flooding = (sx.bp_detect(y, signature, snr_db=14, iterations=2, damping=d) for d in (None, 0))
        assert torch.equal(default, flooding)


def test_users_of_two_chips_are_not_damped(device):
    book = as_codebook(positive(6, 4, 3)).to(device)
    y = sx.transmit(book, 9, snr_db=20, seed=0)[1]
    assert torch.equal(sx.bp_detect(y, book, snr_db=20), sx.bp_detect(y, book, snr_db=20, damping=0))


@pytest.mark.parametrize("dtype", TOLERANCE, ids=str)
@pytest.mark.parametrize(("snr_db", "fading"), [(8, None), (20, None), (35, None), (14, "rayleigh")])
@pytest.mark.parametrize(("with_prior", "sweeps"), [(False, 3), (True, 3), (False, 2)])
def test_layered_sweeps_over_a_codebook_start_gently(target, dtype, snr_db, fading, with_prior, sweeps):
    """The SNRs reach the shortcut in floats, the shortcut in doubles, and the general kernel."""
    book = scma_codebook(dtype)
    gains = sx.Channel(fading).draw(book, 20, seed=0).actual.get("edge_gains")
    y = sx.transmit(book, 20, snr_db=snr_db, seed=0, edge_gains=gains)[1]
    y[3] *= 4  # beyond the range of the shortcuts

    def results(module, device, **options):
        given = {"y": y, "values": book.values, "prior": randn(20, 6, 2, dtype=dtype) if with_prior else None}
        given = {
            name: tensor.to(device, copy=True).requires_grad_() for name, tensor in given.items() if tensor is not None
        }
        system, own_gains = book.to(device).with_values(given["values"]), gains if gains is None else gains.to(device)
        options |= {"snr_db": snr_db, "edge_gains": own_gains, "prior": given.get("prior")}
        llr = module.bp_detect(given["y"], system, schedule="layered", iterations=sweeps, **options)
        gradients = torch.autograd.grad(llr, list(given.values()), randn(20, 6, 2).to(llr))
        return [tensor.detach().cpu() for tensor in (llr, *gradients)]

    found = results(sx, target)
    for ours, expected in zip(found, results(sx.reference, "cpu"), strict=True):
        torch.testing.assert_close(ours, expected, rtol=0, atol=3 * TOLERANCE[dtype]["atol"] * expected.abs().max())
    assert not torch.allclose(found[0], results(sx, target, damping=0)[0], rtol=0.01)


@pytest.mark.parametrize(
    ("system", "modulation"),
    [
        (codebook_on(torch.eye(4, 5) + torch.eye(4, 5).roll(1, 1)), None),
        (codebook_on(tree_mask(9, 3, 0)), None),
        (positive(6, 4, 3), "qpsk"),
        (codebook_on(positive(8, 8, 3)), None),
    ],
    ids=["a chain", "a tree", "two levels on an axis", "three chips a user"],
)
def test_other_layered_sweeps_are_not_damped(device, system, modulation):
    y = sx.transmit(system, 5, snr_db=10, seed=0, modulation=modulation)[1]
    options = {"snr_db": 10, "modulation": modulation, "schedule": "layered", "iterations": 3}
    found = sx.bp_detect(y.to(device), system.to(device), **options)
    assert torch.equal(found, sx.bp_detect(y.to(device), system.to(device), damping=0, **options))
    torch.testing.assert_close(found.cpu(), sx.reference.bp_detect(y, system, **options), rtol=1e-4, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ebn0_db"), [("CS1", 12), ("CS1", 14), ("CS2", 12), ("CS3", 12)])
def test_layered_matches_flooding_on_published_codebooks(shared_data, name, ebn0_db):
    book = sx.Codebook.load(shared_data / "scma" / f"{name}.cb").to(torch.float32)
    snr_db = sx.Channel().snr_db(book, ebn0_db)
    x, y = sx.transmit(book, 400_000, snr_db=snr_db, seed=0)

    def errors(**options):
        return ((sx.bp_detect(y, book, snr_db=snr_db, **options) < 0) != sx.to_bits(x, book)).sum()

    flooding = errors(iterations=10)
    assert errors(iterations=10, schedule="layered") < 1.1 * flooding
    assert errors(iterations=5, schedule="layered") < 1.15 * flooding
    if name == "CS1":
        assert errors(iterations=10, schedule="layered", damping=0) > 1.3 * flooding


@pytest.mark.parametrize("sweeps", [2, 3])
def test_a_gentle_start_leaves_the_llrs_their_size(device, sweeps):
    book = sx.Codebook.built_in().to(device)
    y = sx.transmit(book, 500, snr_db=6, seed=0)[1]
    gentle, settled = (sx.bp_detect(y, book, snr_db=6, schedule="layered", iterations=count) for count in (sweeps, 20))
    assert gentle.abs().mean() > 0.85 * settled.abs().mean()


def test_each_frame_is_damped_by_its_own_gains(target):
    signature, gains = positive().to(target), randn(6, 600, dtype=torch.float32).to(target)
    gains[::2] = gains[::2].abs()
    y = sx.transmit(signature, 6, snr_db=9, edge_gains=gains, seed=0)[1]

    def detect(frames, **options):
        return sx.bp_detect(y[frames], signature, snr_db=9, edge_gains=gains[frames], iterations=2, **options)

    default, flooding = detect(slice(6)), detect(slice(6), damping=0)
    assert (default == flooding).all(1).tolist() == [False, True] * 3
    assert torch.equal(detect(2), default[2])


@pytest.mark.parametrize("name", ["aff3ct_WIMAX_288_576", "commpy_mackay_96.33.964"])
def test_other_peoples_masks(shared_data, name):
    signature = sx.Signature.load(shared_data / "alist" / f"{name}.alist")
    default, flooding, layered = error_rates(
        signature, {"snr_db": 12}, "cpu", {}, {"damping": 0}, {"schedule": "layered"}
    )
    assert default < 1.2 * layered < 0.4 < flooding


@pytest.mark.slow
def test_it_compiles():
    torch.compiler.reset()
    signature = positive()
    y = sx.transmit(signature, 2, snr_db=9, seed=0)[1]
    compiled = torch.compile(lambda y: sx.bp_detect(y, signature, snr_db=9), fullgraph=True, backend="eager")
    assert torch.equal(compiled(y), sx.bp_detect(y, signature, snr_db=9))
