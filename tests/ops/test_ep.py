"""Expectation propagation, against its reference, exact answers and BP."""

import itertools
import math
from functools import partial

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import TOLERANCE, codebook_on, generator, irregular, randn, seeds
from links import LINKS, on_link
from remembering import reference_ep

ops = torch.ops.scdma_ext
DTYPES = (torch.float32, torch.float64)
SIGNATURE = irregular(12, 9, 4)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_kind_of_link_equals_the_reference(target, dtype):
    for index, kind in enumerate(LINKS):
        y, system, link = on_link(kind, 9, dtype, target)
        prior = (
            randn(*sx.ep_detect(y, system, iterations=1, **link).shape, dtype=dtype).to(target) if index % 3 else None
        )
        options = link | {"iterations": 3, "prior": prior, "schedule": ("layered", "flooding")[index % 2]}
        expected = reference_ep(y, system, **options)
        torch.testing.assert_close(sx.ep_detect(y, system, **options), expected, **TOLERANCE[dtype], msg=str(kind))


@settings(max_examples=15)
@given(
    kind=st.sampled_from(LINKS),
    seed=seeds,
    snr_db=st.floats(-20, 30),
    options=st.fixed_dictionaries(
        {
            "iterations": st.integers(1, 5),
            "damping": st.sampled_from([None, 0, 0.7]),
            "schedule": st.sampled_from(["layered", "flooding"]),
        }
    ),
)
def test_random_systems_equal_the_reference(kind, seed, snr_db, options):
    y, system, link = on_link(kind, 3, seed=seed, snr_db=snr_db)
    expected = sx.reference.ep_detect(y, system, **link, **options)
    torch.testing.assert_close(sx.ep_detect(y, system, **link, **options), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"iterations": 1},
        {"iterations": 2, "snr_db": 25},
        {"damping": 0.3},
        {"schedule": "flooding"},
        {"prior": randn(35, 24).masked_fill(randn(35, 24, seed=1) > 1.5, -math.inf)},
    ],
    ids=" ".join,
)
def test_the_papers_kernel_equals_the_reference(target, options):
    signature = sx.Signature.gallager(24, 20, 6).with_values(randn(120, dtype=torch.float32)).to(target)
    options = {"snr_db": 7} | {name: value.to(target) if name == "prior" else value for name, value in options.items()}
    y = sx.transmit(signature, 35, snr_db=options["snr_db"], seed=0)[1]
    expected = reference_ep(y.double(), signature, **options)
    torch.testing.assert_close(sx.ep_detect(y, signature, **options).double(), expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("kind", LINKS, ids=str)
def test_a_user_among_known_ones_gets_its_exact_llrs(kind):
    """BP's first iteration is then exact too."""
    y, system, link = on_link(kind, 4, max_degree=2)
    shape = sx.ep_detect(y, system, **link).shape
    prior = randn(*shape, seed=1).sign() * math.inf
    user = system.indices[1].bincount().argmax()
    prior[:, user] = randn(*prior[:, user].shape, seed=2)
    llr = sx.ep_detect(y, system, prior=prior, **link)
    torch.testing.assert_close(llr[:, user], sx.bp_detect(y, system, prior=prior, iterations=1, **link)[:, user])
    known = prior.isinf()
    assert llr.isfinite().all()
    assert (llr[known] * prior[known].sign() > 1e29).all()


def constellation(modulation):
    """The points in the order of their labels, as docs/conventions.md defines them."""
    signs = torch.tensor(list(itertools.product([1, -1], repeat=4)), dtype=torch.float64).T
    match modulation:
        case "bpsk":
            return signs[3, :2]
        case "4pam":
            return (signs[2] * (2 - signs[3]))[:4] / math.sqrt(5)
        case "qpsk":
            return torch.complex(signs[2], signs[3])[:4] / math.sqrt(2)
    return torch.complex(signs[0] * (2 - signs[2]), signs[1] * (2 - signs[3])) / math.sqrt(10)


class DenseLink:
    """A link built from dense tensors and docs/conventions.md alone, since the references share `Link` with the ops.

    Attributes:
        signals: what each symbol adds to y, [frames, antennas, chips, users, symbols].
        noise_var: of each sample, [frames, antennas, chips].
        keywords: the same link as a detector takes it.
    """

    FRAMES = 3

    def __init__(self, mask, modulation, is_complex, fading, noise):
        chips, users = mask.shape
        amplitudes = mask * torch.linspace(0.4, 1.6, users)
        if modulation == "codebook":  # with a mean that is not zero, and codewords of unequal energy
            codewords = amplitudes[..., None] * (0.3 + randn(chips, users, 4, is_complex=True))
            self.system, self.keywords = sx.Codebook.from_dense(codewords.mT), {}
        else:
            matrix = amplitudes * randn(chips, users, is_complex=is_complex)
            codewords = matrix[..., None] * constellation(modulation)
            self.system, self.keywords = sx.Signature.from_dense(matrix), {"modulation": modulation}

        shape = (self.FRAMES, 2 if fading else 1, chips)
        gains = torch.ones(*shape, users)
        if fading:
            gains = randn(*shape[:2], chips if fading == "edge_gains" else 1, users, seed=1, is_complex=is_complex)
            self.keywords |= {"antennas": 2, fading: gains.squeeze(2)}
        self.signals = gains[..., None] * codewords

        name, level = noise
        self.keywords[name] = level
        level = torch.as_tensor(level, dtype=torch.float64)
        self.noise_var = level.expand(shape) if name == "noise_var" else level.new_ones(shape)
        if name == "snr_db":
            power_on_a_chip = codewords.abs().square().mean(dim=-1).sum() / chips
            self.signals = self.signals * (10 ** (level / 10) / power_on_a_chip).sqrt().view(-1, 1, 1, 1, 1)

        self.labels = torch.tensor(list(itertools.product([0, 1], repeat=codewords.shape[-1].bit_length() - 1)))
        self.y = randn(*shape, seed=2, is_complex=self.signals.is_complex())
        self.prior = randn(self.FRAMES, users, self.labels.shape[1], seed=3)

    def detect(self, module, **options):
        llr = module.ep_detect(self.y.squeeze(1), self.system, prior=self.prior.squeeze(-1), **self.keywords, **options)
        return llr.view_as(self.prior)

    def log_priors(self):
        """[frames, users, symbols]"""
        return torch.nn.functional.logsigmoid(self.prior[:, :, None] * (1 - 2 * self.labels)).sum(dim=-1)

    def llrs(self, log_weights):
        """From [..., symbols] to [..., bits]."""
        zero, one = (log_weights[..., None].masked_fill(self.labels != bit, -math.inf).logsumexp(-2) for bit in (0, 1))
        return zero - one

    def map_llrs(self):
        """By a sum over every combination of the users' symbols."""
        users, symbols = self.signals.shape[-2:]
        user, choices = torch.arange(users), torch.cartesian_prod(*[torch.arange(symbols)] * users)
        distances = (self.y[..., None] - self.signals[..., user, choices].sum(dim=-1)).abs().square()
        joint = -(distances / self.noise_var[..., None]).sum(dim=(1, 2)) / (1 if self.y.is_complex() else 2)
        joint = joint + self.log_priors()[:, user, choices].sum(dim=-1)
        has_symbol = choices.T[:, None] == torch.arange(symbols)[:, None]
        return self.llrs(joint[:, None, None].masked_fill(~has_symbol, -math.inf).logsumexp(dim=-1))

    def gaussian_llrs(self):
        """Each chip's likelihood, if its other users were Gaussians with the moments of their priors."""
        y, signals, noise_var = self.y, self.signals, self.noise_var
        if y.is_complex():
            y, signals = (torch.cat([tensor.real, tensor.imag], dim=1) for tensor in (y, signals))
            noise_var = noise_var.repeat(1, 2, 1) / 2
        weights = self.log_priors().exp()
        means = torch.einsum("fus,frcus->frcu", weights, signals)
        offsets = signals - means[..., None]
        covariances = torch.einsum("fus,frcus,fqcus->fcurq", weights, offsets, offsets)
        others = covariances.sum(dim=2, keepdim=True) - covariances + noise_var.mT.diag_embed()[:, :, None]
        errors = (y - means.sum(dim=-1))[..., None, None] - offsets
        return self.llrs(weights.log() - torch.einsum("frcus,fcurq,fqcus->fus", errors, others.inverse(), errors) / 2)


NOISES = [
    ("snr_db", 4.0),
    ("snr_db", torch.tensor([-2.0, 3.0, 8.0], dtype=torch.float64)),
    ("noise_var", 0.6),
    ("noise_var", torch.tensor([0.3, 0.7, 1.1, 2.0], dtype=torch.float64)),
]
SYMBOLS = pytest.mark.parametrize(
    ("modulation", "is_complex"),
    [("bpsk", False), ("bpsk", True), ("4pam", False), ("qpsk", False), ("16qam", True), ("codebook", True)],
)
SHARED_CHIPS = torch.tensor([[1, 1, 1], [1, 1, 0], [0, 1, 1], [1, 0, 1]])


def dense_links(mask, modulation, is_complex):
    for fading, noise in itertools.product((None, "user_gains", "edge_gains"), NOISES):
        yield DenseLink(mask, modulation, is_complex, fading, noise)


@SYMBOLS
def test_users_alone_on_their_chips_get_the_llrs_of_brute_force(modulation, is_complex):
    for link in dense_links(torch.tensor([[1, 0], [0, 1], [1, 0], [1, 0]]), modulation, is_complex):
        torch.testing.assert_close(link.detect(sx, iterations=2), link.map_llrs())


@SYMBOLS
def test_a_user_among_known_ones_gets_the_llrs_of_brute_force(modulation, is_complex):
    for link in dense_links(SHARED_CHIPS, modulation, is_complex):
        link.prior[:, 1:] = link.prior[:, 1:].sign() * math.inf
        torch.testing.assert_close(link.detect(sx, iterations=2)[:, 0], link.map_llrs()[:, 0])


@SYMBOLS
@pytest.mark.parametrize("module", [sx, sx.reference], ids=["op", "reference"])
def test_the_first_iteration_takes_the_interference_as_gaussian(module, modulation, is_complex):
    for link in dense_links(SHARED_CHIPS, modulation, is_complex):
        torch.testing.assert_close(link.detect(module, iterations=1, schedule="flooding"), link.gaussian_llrs())


def test_a_codebook_of_scaled_points_equals_its_signature():
    """The limits on precision refer to points of unit mean energy, whatever an edge's own energy is."""
    y, signature, link = on_link(("16qam", True, None), 3, snr_db=20)
    book = sx.Codebook.from_dense(signature.to_dense().abs()[:, None] * constellation("16qam")[:, None])
    signature = signature.with_values(signature.values.abs())
    expected = sx.ep_detect(y, signature, iterations=4, **link)
    torch.testing.assert_close(sx.ep_detect(y, book, iterations=4, snr_db=20), expected)


@pytest.mark.parametrize(
    ("modulation", "schedule", "iterations", "damping"),
    [
        ("bpsk", "layered", 9, 0),
        ("16qam", "layered", 28, 0.2),
        ("bpsk", "flooding", 29, 0.5),
        ("qpsk", "flooding", 40, 0.5),
    ],
)
def test_the_defaults_are_the_documented_ones(modulation, schedule, iterations, damping):
    y, signature, link = on_link((modulation, False, None), 3)
    detect = partial(sx.ep_detect, y, signature, schedule=schedule, **link)
    assert torch.equal(detect(), detect(iterations=iterations, damping=damping))


@pytest.mark.parametrize(("modulation", "quick", "usual"), [("qpsk", 17, 20), ("16qam", 23, 28)])
def test_large_qam_systems_have_quicker_defaults(modulation, quick, usual):
    link = {"snr_db": 7, "modulation": modulation}
    for users, iterations, damping in ((511, usual, 0.2), (512, quick, 0.1)):
        signature = sx.Signature.near_regular(users, 400, 4)
        detect = partial(
            sx.ep_detect, sx.transmit(signature, 2, seed=0, **link)[1], signature, all_iterations=True, **link
        )
        assert torch.equal(detect(), detect(iterations=iterations, damping=damping))
    assert torch.equal(detect(iterations=5), detect(iterations=5, damping=0.2))
    assert len(detect(damping=0.1)) == usual


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_a_known_bit_leaves_the_symbols_other_bits_exact(dtype):
    signature, link = sx.Signature.from_dense(torch.eye(3)), {"snr_db": 10, "modulation": "16qam"}
    y = sx.transmit(signature.to(dtype), 20, seed=0, **link)[1]
    prior = torch.tensor([math.inf, 0.5, 0, -math.inf], dtype=dtype).expand(3, 4)
    expected = sx.reference.bp_detect(y, signature, prior=prior, iterations=1, **link)
    torch.testing.assert_close(sx.ep_detect(y, signature, prior=prior, **link), expected, **TOLERANCE[dtype])


def test_a_prior_that_is_not_a_number_spoils_its_frame():
    prior = torch.zeros(3, 12, dtype=torch.float64)
    prior[1, 11] = math.nan  # of the user who is on no chip
    for detect in (sx.ep_detect, sx.reference.ep_detect):
        assert detect(randn(3, 9), SIGNATURE, snr_db=3, prior=prior, iterations=1).isnan().sum(1).tolist() == [0, 12, 0]


def test_real_symbols_are_improper():
    """Users on the imaginary axis do not disturb those on the real one."""
    both = sx.Signature.from_dense(torch.cat([SIGNATURE.to_dense(), 1j * SIGNATURE.to_dense()], dim=1))
    y = randn(5, 9, is_complex=True)
    options = {"iterations": 4, "schedule": "flooding"}
    apart = [sx.ep_detect(part, SIGNATURE, noise_var=0.25, **options) for part in (y.real, y.imag)]
    torch.testing.assert_close(sx.ep_detect(y, both, noise_var=0.5, **options), torch.cat(apart, dim=1))


@pytest.mark.parametrize("antennas", [2, 40])
def test_antennas_that_hear_the_same_interference_count_once(antennas):
    gains = randn(5, antennas, 1, is_complex=True)
    link = {"noise_var": 2.0, "antennas": antennas, "user_gains": gains.expand(-1, -1, 12)}
    y = sx.transmit(SIGNATURE, 5, seed=0, **link)[1]
    power = gains.abs().square().sum(dim=1)
    combined = (gains.conj() * y).sum(dim=1).real / power
    torch.testing.assert_close(
        sx.ep_detect(y, SIGNATURE, **link), sx.ep_detect(combined, SIGNATURE, noise_var=1 / power)
    )


def test_a_codebook_may_hold_silent_edges():
    book = codebook_on(SIGNATURE)
    values = book.values.clone()
    values[::3] = 0
    y, book = randn(3, 9, is_complex=True), book.with_values(values)
    without = sx.Codebook.from_dense(book.to_dense())
    detect = partial(sx.ep_detect, noise_var=1, schedule="flooding")
    torch.testing.assert_close(detect(y, book), detect(y, without))


def sent_and_detected(system, snr_db, frames, channel=sx.Channel(), detect=sx.ep_detect):  # noqa: B008
    actual, known = channel.draw(system, frames, seed=0)
    x, y = sx.transmit(system, frames, snr_db=snr_db, seed=0, **actual)
    bits = sx.to_bits(x, system if isinstance(system, sx.Codebook) else channel.modulation)
    return bits, detect(y, system, snr_db=snr_db, **known)


def ber(*arguments, **keywords):
    bits, llr = sent_and_detected(*arguments, **keywords)
    assert llr.isfinite().all()
    return ((llr < 0) != bits).double().mean().item()


LOUD = {
    "signs": (sx.Signature.gallager(300, 250, 6), sx.Channel()),
    "ones": (sx.Signature.gallager(300, 250, 6, weights="ones"), sx.Channel()),
    "18 ones a chip": (sx.Signature.gallager(360, 300, 18, weights="ones"), sx.Channel()),
    "qpsk on ones": (sx.Signature.gallager(300, 250, 6, weights="ones"), sx.Channel(modulation="qpsk")),
    "8psk": (sx.Signature.gallager(120, 100, 6, weights="phases"), sx.Channel(modulation="8psk")),
    "16qam": (sx.Signature.gallager(120, 120, 4, weights="phases"), sx.Channel(modulation="16qam")),
    "downlink": (sx.Signature.gallager(120, 100, 6), sx.Channel("rayleigh-chip", antennas=2)),
    "18 codewords a chip": (codebook_on(sx.Signature.gallager(108, 72, 18)), sx.Channel()),
}


@pytest.mark.parametrize("name", LOUD)
def test_errors_do_not_return_at_high_snr(name):
    system, channel = LOUD[name]
    assert [ber(system, snr_db, 16, channel) for snr_db in (30, 60, 120)] == [0, 0, 0]


def test_unequal_powers_leave_no_floor():
    signature, channel = sx.Signature.gallager(600, 500, 6), sx.Channel(powers_db=[0, -20])
    undamped, patient = partial(sx.ep_detect, damping=0), partial(sx.ep_detect, iterations=30, damping=0.2)
    assert ber(signature, 40, 32, channel, undamped) > 10 * ber(signature, 40, 32, channel) + 2e-3
    assert ber(signature, 40, 32, channel, patient) == 0


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        ("4x6-uplink", sx.Channel("rayleigh", antennas=2, rician_k=5)),
        ("4x6", sx.Channel("rayleigh-chip", antennas=2)),
        ("5x10", sx.Channel("rayleigh", antennas=3)),
    ],
)
@pytest.mark.parametrize("snr_db", [150, 200])
def test_rounding_errors_do_not_outgrow_the_least_noise(device, name, channel, snr_db):
    book = sx.Codebook.built_in(name).to(device)
    actual, known = channel.draw(book, 10_000, seed=1)
    x, y = sx.transmit(book, 10_000, snr_db=snr_db, seed=1, **actual)
    llr = sx.ep_detect(y, book, snr_db=snr_db, **known)
    assert llr.isfinite().all()
    assert ((llr < 0) != sx.to_bits(x, book)).sum() <= 8


def test_a_weak_user_is_found_beneath_a_strong_one():
    signature = sx.Signature.gallager(120, 100, 6, weights="phases")
    assert ber(signature, 45, 16, sx.Channel(modulation="qpsk", powers_db=[0, -30])) == 0


@pytest.mark.parametrize("dtype", [torch.float32, pytest.param(torch.float64, marks=pytest.mark.slow)], ids=str)
def test_llrs_are_finite_over_the_whole_range(target, dtype):
    for kind in LINKS:
        y, system, link = on_link(kind, 4, dtype, target, snr_db=200)
        del link["snr_db"]
        small = y / y.abs().max()
        cases = [(y, "snr_db", 200), (y * 0, "snr_db", 200), (small, "snr_db", -200)]
        for samples, name, level in [*cases, (small, "noise_var", 1e-30), (small * 1e15, "noise_var", 1e30)]:
            assert sx.ep_detect(samples, system, **link, **{name: level}).isfinite().all(), (kind, name, level)


def test_it_is_within_8_percent_of_bp_on_the_papers_system():
    signature, bp = sx.Signature.gallager(1200, 1000, 6), partial(sx.bp_detect, schedule="layered", iterations=12)
    assert 1 < ber(signature, 9, 256) / ber(signature, 9, 256, detect=bp) < 1.08


def test_llrs_are_calibrated_up_to_3_and_too_sure_beyond():
    bits, llr = sent_and_detected(sx.Signature.gallager(1200, 1000, 6), 9, 128)
    for low, high, excess in ((0, 1, 1), (1, 3, 1.1), (3, 5, 1.6)):
        chosen = (llr.abs() >= low) & (llr.abs() < high)
        claimed = (-llr.abs()).sigmoid()[chosen].sum()
        assert ((llr < 0) != bits)[chosen].sum() / claimed == pytest.approx(excess, rel=0.15)


def test_extrinsic_llrs_are_calibrated_and_gain_from_priors():
    signature, noise = sx.Signature.gallager(1200, 600, 6), torch.randn(64, 1200, generator=generator(0))
    x, y = sx.transmit(signature, 64, snr_db=8, seed=0)
    prior = 2 * x + 2 * noise  # a mean of half the variance, as a true LLR has
    extrinsic = sx.ep_detect(y, signature, snr_db=8, prior=prior) - prior
    errors = (extrinsic * x < 0).sum()
    assert errors / (-extrinsic.abs()).sigmoid().sum() == pytest.approx(1, abs=0.08)
    assert errors < 0.9 * (sx.ep_detect(y, signature, snr_db=8) * x < 0).sum()


def op_arguments(**changes):
    edges = len(SIGNATURE.values)
    return {
        "y": randn(5, 2, 9, 2),
        "graph": SIGNATURE.graph,
        "users": 12,
        "max_degree": 4,
        "values": randn(edges, 2),
        "points": randn(edges, 4, 2),
        "gains": randn(5, 2, edges, 2),
        "prior": randn(5, 12, 2),
    } | changes


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"points": None, "prior": None},
        {"all_iterations": True},
        {"points": None, "qam_bits": 2, "values": randn(len(SIGNATURE.values), 1), "stop_when_settled": True},
        {"points": None, "prior": None, "qam_bits": 4, "all_iterations": True},
    ],
)
def test_opcheck(opcheck, device, changes):
    given = op_arguments(**changes)
    named = {name: value.to(device) if isinstance(value, torch.Tensor) else value for name, value in given.items()}
    opcheck(ops.ep_detect, **named)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": randn(9, 2)}, "too few dimensions"),
        ({"y": randn(5, 2, 9, 3)}, "1 or 2"),
        ({"y": randn(5, 2, 8, 2)}, "8 chips"),
        ({"gains": None}, "antennas need gains"),
        ({"gains": randn(5, 2, 3, 2)}, "gains must have shape"),
        ({"values": randn(len(SIGNATURE.values), 1)}, "values must have shape"),
        ({"points": randn(3, 2)}, "points must have shape"),
        ({"points": randn(4, 3)}, "points must have shape"),
        ({"points": randn(2, 4, 2)}, "points must have shape"),
        ({"points": randn(4, 2).float()}, "points must have dtype"),
        ({"prior": randn(5, 12)}, "prior must have shape"),
        ({"max_degree": 3}, "largest chip degree"),
        ({"graph": SIGNATURE.graph.flip(0)}, "invalid indices"),
        ({"qam_bits": 2}, "no points"),
        ({"qam_bits": 2, "points": None, "y": randn(5, 2, 9, 1)}, "two parts"),
        ({"qam_bits": 3, "points": None}, "even number"),
        ({"qam_bits": 18, "points": None}, "even number"),
        ({"qam_bits": 4, "points": None}, "prior must have shape"),
        ({"iterations": 0}, "iterations"),
        ({"damping": 1.0}, "damping"),
    ],
)
def test_the_op_checks_its_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        ops.ep_detect(**op_arguments(**changes))


@pytest.mark.parametrize("options", [{"iterations": 0}, {"damping": 1}, {"schedule": "serial"}, {"prior": randn(3)}])
def test_bad_options_name_their_cause(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sx.ep_detect(randn(9), SIGNATURE, snr_db=3, **options)


@pytest.mark.slow
@pytest.mark.parametrize("detect", [sx.ep_detect, sx.lmmse_detect])
def test_compile_and_vmap(device, detect):
    torch.compiler.reset()
    y, system, link = on_link(("qpsk", True, 2), 6, torch.float32, device)
    gains = link.pop("edge_gains")

    def model(y, gains):
        return detect(y, system, edge_gains=gains, **link)

    expected = model(y, gains)
    torch.testing.assert_close(torch.compile(model, fullgraph=True, backend="aot_eager")(y, gains), expected)
    assert torch.equal(torch.vmap(model)(y, gains), expected)
    assert torch.equal(torch.vmap(model, (0, None))(y, gains[0]), model(y, gains[0]))


def test_vmap_over_priors():
    y, book, link = on_link(("codebook", True, None), 3)
    priors = randn(4, 3, book.users, 2)
    mapped = torch.vmap(lambda prior: sx.ep_detect(y, book, prior=prior, **link))(priors)
    assert torch.equal(mapped, sx.ep_detect(y.expand(4, -1, -1), book, prior=priors, **link))


def test_simulate_runs_it_with_its_own_defaults_or_the_given_ones():
    book = LOUD["18 codewords a chip"][0]
    run = partial(sx.simulate, book, snr_db=13, max_bits=3000, progress=False)
    (built_in, supplied), (hasty,) = run(["ep", sx.ep_detect]), run("ep", iterations=3)
    assert built_in.bit_errors == supplied.bit_errors
    assert hasty.ber > 2 * built_in.ber
