"""What the messages of signatures, codebooks, channels and `transmit` advise, followed to the letter."""

import warnings

import numpy as np
import pytest
import scipy.sparse
import torch

import scdma_ext as sx
from advice import refused
from cases import randn
from scdma_ext._system.fading import LAWS

SIGNATURE = sx.Signature.peg(6, 6, 2)
DENSE = SIGNATURE.to_dense()
SHORT = {"max_bits": 600, "progress": False}


def ber(snr_db=60, **settings):
    return sx.simulate(SIGNATURE, "lmmse", snr_db, **SHORT, **settings)[0].ber


def test_a_matrix_becomes_a_signature_as_advised():
    sparse, masked = (
        scipy.sparse.coo_array(DENSE.numpy()),
        np.ma.masked_equal(DENSE.numpy() + 7 * (DENSE == 0).numpy(), 7),
    )
    refused("give its coordinates and values to Signature.from_edges", sx.Signature.from_dense, sparse)
    refused("with a class method, such as from_dense or load", sx.Signature, DENSE, SIGNATURE.values)
    refused("see Signature.from_dense", sx.transmit, DENSE, 1, snr_db=9)
    refused("fill them", sx.Signature.from_dense, masked)
    for signature in (
        sx.Signature.from_edges(sparse.row, sparse.col, sparse.data, users=6, chips=6),
        sx.Signature.from_dense(DENSE),
        sx.Signature.from_dense(masked.filled(0)),
    ):
        assert torch.equal(signature.to_dense(), DENSE)


def test_near_regular_takes_the_sizes_that_gallager_does_not():
    refused("Signature.near_regular gives", sx.Signature.gallager, 10, 7, 3)
    mask = sx.Signature.near_regular(10, 7, 3).to_dense() != 0
    assert mask.sum(dim=1).tolist() == [3] * 7
    assert set(mask.sum(dim=0).tolist()) == {2, 3}


def test_codewords_in_the_advised_order():
    book = sx.Codebook.built_in()
    by_user = book.to_dense().permute(0, 2, 1)
    refused("the order is [chips, codewords, users]", sx.Codebook.from_dense, by_user)
    assert torch.equal(sx.Codebook.from_dense(by_user.permute(0, 2, 1)).values, book.values)


def test_a_channel_is_given_whole_and_once():
    expected = ber(9, fading="rayleigh")
    assert expected != ber(9)
    refused("such as Channel(fading='rayleigh')", ber, channel="rayleigh")
    refused("give it once", ber, channel=sx.Channel(fading="rayleigh"), fading="rayleigh-user")
    assert ber(9, channel=sx.Channel(fading="rayleigh")) == expected


@pytest.mark.parametrize("fading", LAWS)
def test_rician_k_works_with_each_fading_that_is_offered(fading):
    assert repr(fading) in refused("rician_k needs a fading", sx.Channel, rician_k=3)
    (gains,) = sx.Channel(fading, rician_k=3).draw(SIGNATURE, 2000, seed=0).actual.values()
    assert gains.mean().item() == pytest.approx(0.75**0.5, abs=0.03)


def test_a_fading_function_that_draws_from_its_seed():
    def gains(system, frames, antennas, seed):
        return randn(frames, antennas, 1, system.users, seed=seed)

    calls = iter(range(99))
    refused("draw them from its seed alone", ber, channel=sx.Channel(lambda *given: gains(*given[:3], next(calls))))
    assert 0 < ber(9, channel=sx.Channel(gains)) == ber(9, channel=sx.Channel(gains)) < 0.3


@pytest.mark.parametrize("powers_db", [[0, 10] * 3, [0, 10]])
def test_powers_for_each_user_or_a_list_that_repeats(powers_db):
    remedy = "give one for each, or a list whose length divides their number"
    refused(remedy, sx.Channel(powers_db=[0, 10, 0, 10]).draw, SIGNATURE, 1)
    gains = sx.Channel(powers_db=powers_db).draw(SIGNATURE, 1).actual["user_gains"]
    torch.testing.assert_close(gains.square(), torch.tensor([[1, 10] * 3]) / 5.5)


def test_symbols_are_sent_as_their_bits():
    link = {"snr_db": 9, "seed": 0, "modulation": "qpsk"}
    x, y = sx.transmit(SIGNATURE, 5, **link)
    refused("for symbols, see to_bits", sx.transmit, SIGNATURE, bits=x.real, snr_db=9)
    refused("give exactly one of batch_size and bits", sx.transmit, SIGNATURE, 5, bits=sx.to_bits(x, "qpsk"), **link)
    assert torch.equal(sx.transmit(SIGNATURE, bits=sx.to_bits(x, "qpsk"), **link)[1], y)
    assert torch.equal(sx.transmit(SIGNATURE, bits=sx.to_bits(x.real), snr_db=9)[0], x.real.sign())


def test_gains_are_multiplied_to_unit_power():
    def scaled(factor):
        def gains(system, frames, antennas, seed):
            return factor * np.random.default_rng(seed).normal(size=(frames, antennas, 1, 6, 2)) @ [1, 1j]

        return gains

    with pytest.warns(RuntimeWarning, match="Multiply the gains by") as caught:
        too_good = ber(0, fading=scaled(1))
    factor = float(str(caught[0].message).split()[-1])
    assert factor == pytest.approx(0.5**0.5, abs=0.002)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert too_good < ber(0, fading=scaled(factor))


def test_silent_users_are_left_out():
    def first_two(system, frames, antennas, seed):
        return (torch.arange(system.users) < 2).expand(frames, antennas, 1, -1)

    with pytest.warns(RuntimeWarning, match="67% of the gains are zero.*leave such users out of the system"):
        assert ber(fading=first_two) == pytest.approx(1 / 3, abs=0.06)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        two = sx.Signature.from_dense(DENSE[:, :2])
        assert sx.simulate(two, "lmmse", 60, fading=first_two, **SHORT)[0].ber == 0
