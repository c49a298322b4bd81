"""Sparse LMMSE against the dense closed form."""

from functools import partial

import pytest
import torch

import scdma_ext as sx
from cases import codebook_on, irregular, randn, tree_mask
from links import LINKS, on_link

LINEAR = [kind for kind in LINKS if kind[0] != "codebook"]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_every_kind_of_link_equals_the_dense_solution(target, dtype):
    tolerance = 1e-3 if dtype == torch.float32 else 1e-7
    for index, kind in enumerate(LINEAR):
        y, signature, link = on_link(kind, 11, dtype, target, snr_db=(-10, 8, 25)[index % 3])
        expected = sx.reference.lmmse_detect(y, signature, **link)
        torch.testing.assert_close(sx.lmmse_detect(y, signature, **link), expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(("users", "snr_db"), [(30, 5), (24, 60), (36, 60)])
def test_bpsk_llrs_are_those_of_the_textbook(users, snr_db):
    """The estimate is gain * x plus an error of variance gain * (1 - gain)."""
    signature = sx.Signature.near_regular(users, 24, 5).with_values(randn(120))
    matrix, noise_var = signature.to_dense(), 5 / 10 ** (snr_db / 10)
    y = sx.transmit(signature, 5, noise_var=noise_var, seed=0)[1]
    receiver = matrix.T @ torch.linalg.inv(matrix @ matrix.T + noise_var * torch.eye(24, dtype=y.dtype))
    expected = 2 * (y @ receiver.T) / (1 - (receiver @ matrix).diagonal())
    torch.testing.assert_close(sx.lmmse_detect(y, signature, noise_var=noise_var), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("modulation", ["bpsk", "8psk", "64qam"])
def test_on_orthogonal_signatures_it_is_the_exact_detector(modulation):
    signature = sx.Signature.from_dense(torch.linalg.qr(randn(3, 3, is_complex=True)).Q * torch.tensor([1, 3, 0.2]))
    link = {"noise_var": 0.1, "modulation": modulation}
    y = sx.transmit(signature, 9, seed=0, **link)[1]
    lengths = signature.to_dense().norm(dim=0)
    apart = sx.Signature.from_dense(lengths.diag() + 0j)
    expected = sx.bp_detect(y @ signature.to_dense().conj() / lengths, apart, iterations=1, **link)
    torch.testing.assert_close(sx.lmmse_detect(y, signature, **link), expected)


@pytest.mark.parametrize(("modulation", "antennas"), [("bpsk", 1), ("16qam", 2), ("4pam", 5)])
def test_passed_variances_are_exact_on_a_tree(target, modulation, antennas):
    signature = sx.Signature.from_dense(tree_mask(12, 4, seed=0)).to(target)
    gains = randn(5, antennas, len(signature.values), is_complex=True).to(target)
    link = {"snr_db": 12, "modulation": modulation, "antennas": antennas, "edge_gains": gains}
    y = sx.transmit(signature, 5, seed=0, **link)[1]
    expected = sx.reference.lmmse_detect(y, signature, **link)
    llr = sx.lmmse_detect(y, signature, exact_variances=False, **link)
    torch.testing.assert_close(llr, expected, rtol=1e-5, atol=1e-5)


def test_a_large_system_has_exact_signs_and_close_variances():
    signature = sx.Signature.gallager(240, 200, 6).to(torch.float64)
    y = sx.transmit(signature, 4, snr_db=11, seed=0)[1]
    expected = sx.reference.lmmse_detect(y, signature, snr_db=11)
    torch.testing.assert_close(sx.lmmse_detect(y, signature, snr_db=11, exact_variances=True), expected)
    error = (sx.lmmse_detect(y, signature, snr_db=11) / expected - 1).abs()
    assert 1e-3 < error.mean() < 0.07
    assert error.max() < 0.3


def test_weak_users_converge_too():
    signature = sx.Signature.gallager(20, 30, 4).with_values(randn(120)).to(torch.float32)
    link = {"snr_db": 70, "user_gains": torch.tensor([1, 1e-3]).repeat(10)}
    y = sx.transmit(signature, 4, seed=0, **link)[1]
    expected = sx.reference.lmmse_detect(y, signature, **link)
    torch.testing.assert_close(sx.lmmse_detect(y, signature, **link), expected, rtol=1e-2, atol=1e-2)


@pytest.mark.parametrize("exact_variances", [False, True])
def test_llrs_are_finite_over_the_whole_range(exact_variances):
    for kind in LINEAR:
        for snr_db in (-200, 200):
            y, signature, link = on_link(kind, 4, torch.float32, snr_db=snr_db)
            assert sx.lmmse_detect(y, signature, exact_variances=exact_variances, **link).isfinite().all()


def test_many_users_need_nothing_dense():
    signature = sx.Signature.gallager(100_000, 100_000, 2)
    x, y = sx.transmit(signature, 1, snr_db=0, seed=0)
    assert 0.15 < (sx.lmmse_detect(y, signature, snr_db=0) * x < 0).float().mean() < 0.25


def test_a_codebook_is_sent_to_ep():
    book, y = codebook_on(irregular()), randn(17, is_complex=True)
    for detect in (sx.lmmse_detect, sx.reference.lmmse_detect):
        with pytest.raises(TypeError, match="use ep_detect"):
            detect(y, book, snr_db=3)
    assert sx.ep_detect(y, book, snr_db=3).isfinite().all()
    with pytest.raises(ValueError, match=r"needs a signature; a codebook takes .*\bep\b"):
        sx.simulate(book, "lmmse", 3)
    with pytest.raises(TypeError, match="exact_variances"):
        sx.lmmse_detect(y.real, irregular(), snr_db=3, exact_variances="no")


def test_only_the_reference_has_a_gradient():
    y, signature = randn(17).requires_grad_(), irregular()
    with pytest.raises(NotImplementedError, match=r"no gradient; use scdma_ext\.reference\.lmmse_detect"):
        sx.lmmse_detect(y, signature, snr_db=3).sum().backward()
    assert torch.autograd.gradcheck(
        partial(sx.reference.lmmse_detect, signature=signature, snr_db=3), y, fast_mode=True
    )


def test_opcheck(opcheck, device):
    signature, points = irregular().to(device), torch.tensor([[1], [-1]], dtype=torch.float64, device=device)
    system = {"graph": signature.graph, "users": 23, "max_degree": 7, "values": signature.values[:, None]}
    settings = {"points": points, "gains": None, "tolerance": 1e-9, "exact_variances": True}
    opcheck(torch.ops.scdma_ext._lmmse_detect, y=randn(5, 1, 17, 1).to(device), **system, **settings)


def test_simulate_puts_it_behind_ep():
    lmmse, ep = sx.simulate(sx.Signature.gallager(120, 100, 6), ["lmmse", "ep"], 9, max_bits=20000, progress=False)
    assert 3 * ep.ber < lmmse.ber < 0.12
