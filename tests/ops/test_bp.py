import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import TOLERANCE, gains_for, irregular, randn, seeds, tree_mask
from remembering import reference_bp, remembered
from scdma_ext._system.modulation import MODULATIONS, bits_of_index, index_of_bits

CPU = torch.device("cpu")


@remembered
def brute_force(y, codewords, noise_var, prior=None):
    """Exact bit LLRs from every combination of symbols. codewords: [chips, symbols, users]."""
    _, symbols, users = codewords.shape
    bits = users * (symbols.bit_length() - 1)
    patterns = bits_of_index(torch.arange(2**bits), bits)
    x = index_of_bits(patterns.unflatten(1, (users, -1)))
    sent = codewords[:, x, torch.arange(users)].sum(-1).T
    log_p = -(y[:, None] - sent).abs().square().sum(-1) / (noise_var * (1 if y.is_complex() else 2))
    if prior is not None:
        log_p = log_p - prior.flatten(1) @ patterns.double().T
    llrs = []
    for _ in range(bits):  # the leading bit splits the patterns in halves, and is then summed out
        zero, one = log_p.chunk(2, dim=1)
        llrs.append(zero.logsumexp(1) - one.logsumexp(1))
        log_p = zero.logaddexp(one)
    return torch.stack(llrs, dim=1).view(len(y), users, -1).squeeze(-1)


def assert_llrs_close(ours, expected):
    """Rounding scales with the largest log-likelihoods of a frame."""
    size = expected.abs().flatten(1).amax(1).clamp(min=1).view(-1, *[1] * (expected.dim() - 1))
    tolerance = TOLERANCE[ours.dtype]["atol"] / 5
    torch.testing.assert_close(
        ours.cpu().double() / size.cpu(), (expected / size).cpu().double(), atol=tolerance, rtol=0
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("snr_db", [-20, 0, 8, 12, 14, 17, 22, 25, 40, 100])
def test_bpsk_equals_brute_force_on_trees_at_any_snr(target, dtype, snr_db):
    for seed, max_degree in enumerate([3, 6, 8, 13]):
        mask = tree_mask(12, max_degree, seed)
        matrix = mask * (randn(*mask.shape, seed=seed) / 4 + randn(*mask.shape, seed=9).sign())
        matrix = (matrix * (10 ** (snr_db / 10) * len(mask) / matrix.square().sum()).sqrt()).to(dtype)
        y = sx.transmit(sx.Signature.from_dense(matrix), 19, noise_var=1, seed=seed)[1]
        expected = brute_force(y.double(), torch.stack([matrix, -matrix], dim=1).double(), 1)
        assert_llrs_close(sx.bp_detect(y.to(target), sx.Signature.from_dense(matrix.to(target)), noise_var=1), expected)


@pytest.mark.parametrize("degree", range(1, 13))
def test_aligned_users_at_the_edge_of_the_tables_range(target, degree):
    """All signs equal gives a table's smallest entries, and priors against them the smallest weights."""
    for total in (11.0, 12.5, 13.2, 13.6, 15.0):
        matrix = torch.full((1, degree), total / degree)
        y = torch.linspace(-total - 4, total + 4, 32)[:, None]
        prior = randn(32, degree, seed=degree) * torch.logspace(-1, 2.5, 32)[torch.arange(32) * 13 % 32, None]
        expected = brute_force(y.double(), torch.stack([matrix, -matrix], dim=1).double(), 1, prior)
        signature = sx.Signature.from_dense(matrix.to(target))
        ours = sx.bp_detect(y.to(target), signature, noise_var=1, iterations=1, prior=prior.to(target))
        torch.testing.assert_close(ours.cpu().double(), expected, atol=1e-3, rtol=1e-5)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(("symbols", "users"), [(2, 9), (4, 6), (16, 3)])
@pytest.mark.parametrize("noise_var", [3, 1e-2, 1e-9])
def test_codebooks_equal_brute_force_on_trees(target, dtype, symbols, users, noise_var):
    for seed, schedule in enumerate(["flooding", "layered"]):
        mask = tree_mask(users, 4, seed + 1)
        codewords = mask[:, None] * randn(len(mask), symbols, users, is_complex=True)
        book = sx.Codebook.from_dense(codewords).to(dtype)
        y = sx.transmit(book, 9, noise_var=noise_var, seed=seed)[1]
        prior = randn(9, users, book.bits).squeeze(-1)
        ours = sx.bp_detect(
            y.to(target), book.to(target), noise_var=noise_var, prior=prior.to(target), schedule=schedule
        )
        assert_llrs_close(ours, brute_force(y.cdouble(), book.to_dense().cdouble(), noise_var, prior))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "4pam", "16qam"])
def test_modulations_equal_brute_force_on_trees(device, modulation, is_complex):
    mask = tree_mask(4, 3, 2)
    matrix = mask * randn(*mask.shape, is_complex=is_complex)
    signature = sx.Signature.from_dense(matrix)
    y = sx.transmit(signature, 5, noise_var=0.3, seed=0, modulation=modulation)[1]
    codewords = matrix[:, None] * MODULATIONS[modulation].points(torch.float64, CPU)[:, None]
    prior = randn(5, 4, MODULATIONS[modulation].bits).squeeze(-1)
    ours = sx.bp_detect(
        y.to(device), signature.to(device), noise_var=0.3, modulation=modulation, prior=prior.to(device)
    )
    assert_llrs_close(ours, brute_force(y, codewords, 0.3, prior))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@settings(max_examples=20)
@given(
    seed=seeds,
    is_complex=st.booleans(),
    gains=st.sampled_from([None, None, "user_gains", "edge_gains"]),
    complex_gains=st.booleans(),
    modulation=st.sampled_from(["bpsk", "bpsk", "qpsk", "8psk", "8pam", "16qam", "64qam"]),
    level=st.sampled_from([{"snr_db": 4}, {"noise_var": 1.7}]),
    with_prior=st.booleans(),
    options=st.fixed_dictionaries(
        {
            "schedule": st.sampled_from(["flooding", "layered"]),
            "damping": st.sampled_from([None, 0.3]),
            "max_log": st.booleans(),
        }
    ),
)
def test_every_option_equals_the_reference(
    target, dtype, seed, is_complex, gains, complex_gains, modulation, level, with_prior, options
):
    bits = MODULATIONS[modulation].bits
    signature = irregular(11, 9, max(2, 8 // bits), seed, dtype, is_complex).to(target)
    channel = {"modulation": modulation, **level, **gains_for(signature, gains, 5, complex_gains)}
    y = sx.transmit(signature, 5, seed=seed, **channel)[1]
    prior = randn(5, 11, bits).squeeze(-1).to(target) if with_prior else None
    ours, theirs = (
        detect(y, signature, iterations=3, prior=prior, **channel, **options) for detect in (sx.bp_detect, reference_bp)
    )
    assert_llrs_close(ours, theirs)


@pytest.mark.parametrize("written_as", [torch.float64, torch.complex128])
def test_qpsk_on_a_real_signature_is_two_bpsk_systems(device, written_as):
    signature = irregular(max_degree=4).to(device)
    y = sx.transmit(signature, 6, snr_db=7, seed=0, modulation="qpsk")[1]
    axes, as_qpsk = torch.stack([y.real, y.imag]) * 2**0.5, signature.to(written_as)
    llr = sx.bp_detect(y, as_qpsk, snr_db=7, modulation="qpsk", iterations=5)
    torch.testing.assert_close(llr.movedim(-1, 0), sx.bp_detect(axes, signature, snr_db=7, iterations=5))
    soft = sx.stpg_detect(y, as_qpsk, [0.1] * 5, 2, snr_db=7, modulation="qpsk") * 2**0.5
    torch.testing.assert_close(
        torch.stack([soft.real, soft.imag]), sx.stpg_detect(axes, signature, [0.1] * 5, 2, snr_db=7)
    )


@pytest.mark.parametrize("snr_db", [-20, 14, 30, 100])
@pytest.mark.parametrize("schedule", ["flooding", "layered"])
def test_a_thousand_iterations_stay_finite_and_right(target, snr_db, schedule):
    signature = sx.Signature.gallager(60, 60, 6).to(target)
    x, y = sx.transmit(signature, 4, snr_db=snr_db, seed=0)
    llr = sx.bp_detect(y, signature, snr_db=snr_db, iterations=1000, schedule=schedule)
    assert llr.isfinite().all()
    assert snr_db < 0 or torch.equal(llr.sign(), x)
    assert_llrs_close(llr, sx.bp_detect(y.double(), signature, snr_db=snr_db, iterations=50, schedule=schedule))


@pytest.mark.parametrize("is_complex", [False, True])
def test_an_infinite_prior_is_a_known_bit(target, is_complex):
    signature = irregular(max_degree=4, is_complex=is_complex).to(torch.float32).to(target)
    x, y = sx.transmit(signature, 3, snr_db=3, seed=0)
    known = torch.arange(23, device=target) % 2 == 0
    sure, nearly = (
        sx.bp_detect(y, signature, snr_db=3, prior=torch.where(known, x * size, 0)) for size in (torch.inf, 200)
    )
    assert torch.equal(sure.sign()[:, known], x[:, known])
    torch.testing.assert_close(sure[:, ~known], nearly[:, ~known], atol=1e-3, rtol=1e-4)


def test_a_heavy_row_is_refused_with_the_limit():
    with pytest.raises(ValueError, match=r"32 users.*limit is 18.*the detector ep"):
        sx.bp_detect(torch.zeros(2), sx.Signature.from_dense(torch.ones(2, 32)), snr_db=3)
    with pytest.raises(ValueError, match="limit is 4 users of 16 symbols"):
        sx.bp_detect(
            torch.zeros(10) + 0j,
            sx.Signature.gallager(12, 10, 6, weights="phases"),
            snr_db=3,
            modulation="16qam",
        )
