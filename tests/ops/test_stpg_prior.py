import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import TOLERANCE, gains_for, irregular, randn, seeds, sent_with_signs

MODULATIONS = ["bpsk", "qpsk", "4pam", "8pam", "16qam", "64qam"]
GAMMA, ALPHA = [0.05, 0.1, 0.07], [0.7, 1.1, 0.9]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@settings(max_examples=15)
@given(
    seed=seeds,
    frames=st.sampled_from([1, 3, 18]),
    gains=st.sampled_from([None, "edge_gains"]),
    complex_gains=st.booleans(),
    modulation=st.sampled_from(MODULATIONS),
    options=st.fixed_dictionaries({"schedule": st.sampled_from(["flooding", "layered"]), "balance": st.booleans()}),
)
def test_priors_equal_the_reference(target, dtype, seed, frames, gains, complex_gains, modulation, options):
    signature = irregular(13, 9, 4, seed=seed, dtype=dtype).to(target)
    link = {"snr_db": 6, "modulation": modulation, **gains_for(signature, gains, frames, complex_gains)}
    _, y, signs = sent_with_signs(signature, frames, **link)
    prior = 2 * randn(*signs.shape, seed=seed).to(signs)
    prior = torch.where(prior.abs() > 3, prior * math.inf, prior)
    ours, theirs = (
        m.stpg_detect(y, signature, GAMMA, ALPHA, prior=prior, **link, **options) for m in (sx, sx.reference)
    )
    torch.testing.assert_close(ours, theirs, **TOLERANCE[dtype])


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_a_zero_prior_is_no_prior_and_known_bits_come_out_whatever_the_samples(target, modulation):
    signature, link = irregular(dtype=torch.float32).to(target), {"snr_db": 8, "modulation": modulation}
    x, y, signs = sent_with_signs(signature, 5, **link)

    def detect(samples, prior):
        return sx.stpg_detect(samples, signature, GAMMA, ALPHA, prior=prior, **link)

    torch.testing.assert_close(detect(y, 0 * signs), detect(y, None), **TOLERANCE[torch.float32])
    torch.testing.assert_close(detect(-1e6 * y, math.inf * signs), x)


def test_one_known_bit_of_a_symbol_confines_it():
    signature, y = sx.Signature.from_dense(torch.ones(1, 1)), torch.linspace(-3, 3, 40)[:, None]
    for bit, sign in ((0, 1), (0, -1), (1, 1), (1, -1)):
        prior = torch.zeros(1, 2).index_fill(1, torch.tensor(bit), sign * math.inf)
        soft = sx.stpg_detect(y, signature, [1.0], 500, noise_var=1, modulation="4pam", prior=prior)
        assert (sx.to_bits(soft, "4pam")[..., bit] == (sign < 0)).all()


def test_one_user_gets_its_exact_posterior_mean():
    signature, y, prior = sx.Signature.from_dense(torch.ones(1, 1).double()), randn(50, 1), 3 * randn(50, 1, seed=1)
    soft = sx.stpg_detect(y, signature, [0.5], 2, noise_var=0.5, prior=prior)
    torch.testing.assert_close(soft, torch.tanh(y / 0.5 + prior / 2))


def test_priors_of_other_users_help():
    signature = sx.Signature.gallager(120, 60, 6)
    x, y, signs = sent_with_signs(signature, 200, snr_db=12)
    prior = torch.cat([0 * signs[:, :60], math.inf * signs[:, 60:]], dim=1)
    alone, helped = (
        (sx.stpg_detect(y, signature, [0.12] * 8, 2, snr_db=12, schedule="layered", prior=given) * x < 0)[:, :60].sum()
        for given in (None, prior)
    )
    assert helped < alone / 3


def test_a_nan_prior_spoils_its_own_frame(target):
    prior = torch.zeros(3, 23, device=target)
    prior[1, 22] = math.nan
    soft = sx.stpg_detect(randn(3, 17).to(target), irregular().to(target), GAMMA, 2, snr_db=3, prior=prior)
    assert soft.isnan().sum(1).tolist() == [0, 23, 0]


def test_a_prior_refuses_gradients_and_the_reference_has_them():
    y, signature, prior = randn(17), irregular(), randn(23).requires_grad_()
    soft = sx.stpg_detect(y, signature, GAMMA, 2, snr_db=3, prior=prior)
    with pytest.raises(NotImplementedError, match=r"no gradient when it is given a prior; use scdma_ext\.reference"):
        soft.sum().backward()
    assert torch.autograd.gradcheck(
        lambda llr: sx.reference.stpg_detect(y, signature, GAMMA, 2, snr_db=3, prior=llr), prior, fast_mode=True
    )
