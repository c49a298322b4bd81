"""EP's closed forms for QPSK, 16-QAM and chips with one complex sample, which only float32 takes."""

import math
from functools import partial

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import TOLERANCE, codebook_on, irregular, randn, seeds
from links import on_link
from remembering import reference_ep

KINDS = [
    (modulation, is_complex, antennas)
    for modulation in ("qpsk", "16qam")
    for is_complex, antennas in ((False, None), (True, None), (False, 1), (True, 1))
]
EACH_KIND = pytest.mark.parametrize("kind", KINDS, ids=str)
CLOSE = TOLERANCE[torch.float32]


def in_float64(detect, y, system, **options):
    return detect(y.to(torch.complex128), system, **options).float()


def prior_with_known_bits(shape, seed=0):
    prior = 2 * randn(*shape, seed=seed, dtype=torch.float32)
    return torch.where(prior.abs() > 2.5, prior * math.inf, prior)


@EACH_KIND
def test_they_equal_the_reference(target, kind):
    y, signature, link = on_link(kind, 19, torch.float32, target)
    prior = prior_with_known_bits(sx.ep_detect(y, signature, **link).shape).to(target)
    for options in ({"damping": 0}, {"prior": prior}, {"schedule": "flooding", "prior": prior}):
        options = link | options | {"iterations": 3}
        expected = in_float64(reference_ep, y, signature, **options)
        torch.testing.assert_close(sx.ep_detect(y, signature, **options), expected, **CLOSE)


@settings(max_examples=30)
@given(
    kind=st.sampled_from([*KINDS, ("8psk", True, None), ("64qam", False, None), ("codebook", True, 1)]),
    seed=seeds,
    snr_db=st.floats(-40, 25),
    max_degree=st.integers(1, 9),
    has_prior=st.booleans(),
    options=st.fixed_dictionaries(
        {
            "iterations": st.integers(1, 3),
            "damping": st.sampled_from([None, 0, 0.7]),
            "schedule": st.sampled_from(["layered", "flooding"]),
        }
    ),
)
def test_random_systems_equal_the_general_kernel(target, kind, seed, snr_db, max_degree, has_prior, options):
    y, system, link = on_link(kind, 3, torch.float32, target, seed=seed, snr_db=snr_db, max_degree=max_degree)
    if has_prior:
        link["prior"] = prior_with_known_bits(sx.ep_detect(y, system, **link).shape, seed).to(target)
    expected = in_float64(sx.ep_detect, y, system, **link, **options)
    torch.testing.assert_close(sx.ep_detect(y, system, **link, **options), expected, rtol=3e-3, atol=3e-3)


@EACH_KIND
@pytest.mark.parametrize("snr_db", [-100, 8, 40])
def test_a_user_among_known_ones_gets_its_exact_llrs(target, kind, snr_db):
    """BP's first iteration is then exact too."""
    y, signature, link = on_link(kind, 4, torch.float32, target, max_degree=2, snr_db=snr_db)
    prior = randn(*sx.ep_detect(y, signature, **link).shape, seed=1, dtype=torch.float32).sign().to(target) * math.inf
    user = signature.indices[1].bincount().argmax()
    prior[:, user] = 0
    expected = in_float64(sx.bp_detect, y, signature, prior=prior, iterations=1, **link)[:, user]
    assert expected.any()
    llr = sx.ep_detect(y, signature, prior=prior, **link)
    torch.testing.assert_close(llr[:, user], expected, rtol=1e-4, atol=1e-6 + 1e-4 * expected.abs().max().item())


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("snr_db", [8, 90])
def test_an_edge_that_carries_nothing_changes_nothing(target, modulation, is_complex, snr_db):
    signature = irregular(12, 20, 3, 0, torch.float32, is_complex).to(target)
    heard = (torch.arange(len(signature.values), device=target) % 4 > 0).to(signature.values.dtype)
    silenced = signature.with_values(signature.values * heard)
    without = sx.Signature.from_dense(silenced.to_dense())
    link = {"noise_var": 10 ** (-snr_db / 10), "modulation": modulation}
    y = sx.transmit(without, 5, seed=0, **link)[1]
    detect = partial(sx.ep_detect, y, iterations=4, schedule="flooding", **link)
    for llr in (detect(silenced), detect(signature, edge_gains=heard)):
        torch.testing.assert_close((llr / 10).tanh(), (detect(without) / 10).tanh(), rtol=0, atol=1e-3)


@pytest.mark.parametrize("weights", ["signs", "phases"])
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("fading", [None, "rayleigh"])
def test_errors_do_not_return_at_high_snr(target, weights, modulation, fading):
    signature = sx.Signature.gallager(120, 120, 4, weights=weights).to(target)
    for snr_db, powers_db in ((40, [0]), (200, [0]), (110, [0, -60])):
        actual, known = sx.Channel(fading, modulation=modulation, powers_db=powers_db).draw(signature, 8, seed=0)
        x, y = sx.transmit(signature, 8, snr_db=snr_db, seed=0, **actual)
        llr = sx.ep_detect(y, signature, snr_db=snr_db, iterations=40, **known)
        assert llr.isfinite().all()
        assert torch.equal(llr < 0, sx.to_bits(x, modulation).bool()), snr_db


@EACH_KIND
def test_llrs_are_finite_over_the_whole_range(target, kind):
    y, signature, link = on_link(kind, 4, torch.float32, target, snr_db=200)
    del link["snr_db"]
    small = y / y.abs().max()
    prior = prior_with_known_bits(sx.ep_detect(y, signature, snr_db=0, **link).shape).to(target)
    cases = [(y, "snr_db", 200), (y * 0, "snr_db", 200), (small, "snr_db", -200), (small * 1e12, "snr_db", 0)]
    for samples, name, level in [*cases, (small, "noise_var", 1e-30), (small * 1e15, "noise_var", 1e30)]:
        for options in ({}, {"prior": prior}):
            assert sx.ep_detect(samples, signature, **link, **options, **{name: level}).isfinite().all(), (name, level)


def test_a_codebook_with_silent_edges_and_a_rare_loud_codeword(target):
    book = codebook_on(irregular(12, 9, 4, 0, torch.float32))
    values = book.values.clone()
    values[::3] = 0
    values[:, 0] *= 100
    book = book.with_values(values).to(target)
    y = sx.transmit(book, 5, snr_db=20, seed=0)[1]
    expected = in_float64(reference_ep, y, book, snr_db=20, iterations=2)
    torch.testing.assert_close(sx.ep_detect(y, book, snr_db=20, iterations=2), expected, rtol=2e-3, atol=2e-3)


@EACH_KIND
def test_a_frame_that_is_not_finite_spoils_only_itself(target, kind):
    y, signature, link = on_link(kind, 3, torch.float32, target)
    clean = sx.ep_detect(y, signature, **link)
    y[1, ..., 2] = math.inf
    llr = sx.ep_detect(y, signature, **link)
    assert llr[1].isnan().all()
    assert torch.equal(llr[::2], clean[::2])
