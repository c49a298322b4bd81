from functools import partial

import numpy as np
import pytest
import scipy.stats
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from cases import gains_for, irregular, randn, seeds
from scdma_ext import _extension
from scdma_ext._ops.frames import count_errors, draw_frames

ops = torch.ops.scdma_ext


def philox(key, block, frame):
    x, key = [block & 0xFFFFFFFF, block >> 32, frame & 0xFFFFFFFF, frame >> 32], [key & 0xFFFFFFFF, key >> 32]
    for _ in range(10):
        first, second = 0xD2511F53 * x[0], 0xCD9E8D57 * x[2]
        x = [
            second >> 32 ^ x[1] ^ key[0],
            second & 0xFFFFFFFF,
            first >> 32 ^ x[3] ^ key[1],
            first & 0xFFFFFFFF,
        ]
        key = [(key[0] + 0x9E3779B9) & 0xFFFFFFFF, (key[1] + 0xBB67AE85) & 0xFFFFFFFF]
    return x


def box_muller(first, second):
    radius = np.sqrt(-2 * np.log((first * 256 + second % 256 + 0.5) / 2**40))
    angle = ((second >> 10) - 2**21 + 0.5) * np.pi / 2**23
    pair = [radius * np.cos(angle) * (-1 if second & 256 else 1), radius * np.sin(angle)]
    return pair[::-1] if second & 512 else pair


def test_philox_gives_the_published_answer(target):
    bits = ops._random_bits(torch.empty(0, device=target), 0, 0, 1, 128)[0].cpu().view(4, 32).long()
    assert (bits << torch.arange(32)).sum(1).tolist() == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]


def test_generators_equal_their_reference(target):
    like, key, first = torch.empty(0, device=target), 0x123456789ABCDEF, 2**40
    words = [[philox(key, block, first + frame) for block in range(37)] for frame in range(3)]
    bits = [[word >> bit & 1 for block in row for word in block for bit in range(32)][:333] for row in words]
    drawn, signs = ops._random_bits(like, key, first, 3, 333)
    assert drawn.tolist() == bits
    alone, no_signs = ops._random_bits(like, key, first, 3, 333, False)
    assert (alone.tolist(), no_signs.shape) == (bits, (3, 0))
    assert [part.shape for part in ops._random_bits(like.to("meta"), key, first, 3, 333, False)] == [(3, 333), (3, 0)]
    assert torch.equal(signs, 1 - 2.0 * drawn)
    normal = [[value for a, b, c, d in row for value in box_muller(a, b) + box_muller(c, d)] for row in words]
    np.testing.assert_allclose(ops._random_normal(like, key, first, 3, 148).cpu(), normal, atol=2e-5)


def test_noise_is_the_same_on_every_target(target):
    here = ops._random_normal(torch.empty(0, device=target), 5, 0, 70, 1000).cpu()
    _extension.use_instruction_set("baseline")
    assert torch.equal(here, ops._random_normal(torch.empty(0), 5, 0, 70, 1000))


def test_noise_is_white_and_normal_into_the_tails():
    noise = ops._random_normal(torch.empty(0), 1, 0, 4000, 4000)
    assert scipy.stats.kstest(noise[:100].flatten(), "norm").pvalue > 1e-3
    tails = noise.numpy()[noise.abs().numpy() > 2]
    for level in (2, 3, 4, 4.5):
        expected = noise.numel() * scipy.stats.norm.sf(level)
        for count in ((tails > level).sum(), (tails < -level).sum()):
            assert abs(count - expected) < 4 * expected**0.5
    for a, b in ((noise[:, 1:], noise[:, :-1]), (noise[1:], noise[:-1])):
        assert abs((a * b).mean()) < 1e-3


@given(
    seed=seeds,
    users=st.sampled_from([2, 31, 129, 300]),
    chips=st.sampled_from([1, 3, 16, 37, 1030]),
    frames=st.sampled_from([0, 1, 32, 75]),
    first_frame=st.sampled_from([0, 5, 2**32 - 3]),
)
def test_bpsk_frames_drawn_in_one_pass_are_the_same_frames(target, seed, users, chips, frames, first_frame):
    signature = irregular(users, chips, 20, seed, torch.float32).to(target)
    draw = partial(draw_frames, signature, frames, snr_db=7, seed=seed, stream=1, first_frame=first_frame)
    in_steps, at_once = draw(keep=["x", "noise"]), draw(keep=["x"])
    assert at_once.noise.shape[1] == (0 if signature.values.is_cpu else chips)
    assert torch.equal(at_once.x, in_steps.x)
    for sent in (at_once, draw()):
        assert torch.equal(sent.bits, in_steps.bits)
        assert torch.equal(sent.observation.y, in_steps.observation.y)


def test_a_frame_does_not_depend_on_chunks_or_threads(device):
    signature = sx.Signature.gallager(60, 50, 6).to(device)
    options = {"snr_db": 3, "seed": 1, "stream": 2, "channel": sx.Channel("rayleigh", modulation="qpsk")}
    torch.set_num_threads(1)
    whole = draw_frames(signature, 200, **options)
    torch.set_num_threads(3)
    part = draw_frames(signature, 130, first_frame=70, **options)
    assert torch.equal(whole.observation.y[70:], part.observation.y)
    assert torch.equal(whole.bits[70:], part.bits)
    assert not torch.equal(whole.bits, draw_frames(signature, 200, **options | {"stream": 3}).bits)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("modulation", ["bpsk", "4pam", "16qam"])
@pytest.mark.parametrize("gains", [None, "user_gains", "edge_gains"])
def test_transmit_follows_the_system_model(target, is_complex, modulation, gains):
    signature = irregular(is_complex=is_complex).to(target)
    given = gains_for(signature, gains, 19, is_complex)
    x, y = sx.transmit(signature, 19, noise_var=1e-24, seed=0, modulation=modulation, **given)
    chip, user = signature.indices
    sent = (
        signature.values
        * x[:, user]
        * (given[gains] if gains == "edge_gains" else given[gains][:, user] if gains else 1)
    )
    torch.testing.assert_close(y, torch.zeros_like(y).index_add(1, chip, sent))


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_snr_is_signal_power_over_noise_power(modulation):
    signature = irregular()
    dense = signature.to_dense()
    x, y = sx.transmit(signature, 20000, snr_db=7, seed=0, modulation=modulation)
    clean = x @ (dense * (10**0.7 * signature.chips / dense.square().sum()).sqrt()).T.to(x.dtype)
    assert clean.abs().square().mean().item() == pytest.approx(10**0.7, rel=0.01)
    assert (y - clean).abs().square().mean().item() == pytest.approx(1, rel=0.01)


def test_a_codebook_sends_its_codewords(device):
    dense = (randn(4, 8, 6, is_complex=True) * (randn(4, 1, 6) > 0)).to(device)
    book = sx.Codebook.from_dense(dense)
    x, y = sx.transmit(book, 50, noise_var=1e-24, seed=0)
    torch.testing.assert_close(y, dense[:, x, torch.arange(6)].sum(-1).T)
    assert torch.equal(sx.transmit(book, bits=sx.to_bits(x, book), snr_db=0)[0], x)


def test_seeds():
    signature = irregular()
    assert torch.equal(sx.transmit(signature, 3, snr_db=0, seed=4)[1], sx.transmit(signature, 3, snr_db=0, seed=4)[1])
    torch.manual_seed(0)
    first, second = sx.transmit(signature, 3, snr_db=0)[1], sx.transmit(signature, 3, snr_db=0)[1]
    torch.manual_seed(0)
    assert torch.equal(first, sx.transmit(signature, 3, snr_db=0)[1])
    assert not torch.equal(first, second)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("gains", [None, "edge_gains"])
def test_gradients_pass_through_the_channel(target, is_complex, gains):
    signature = irregular(7, 5, 3, is_complex=is_complex).to(target)
    inputs = [tensor.requires_grad_() for tensor in (signature.values, *gains_for(signature, gains, 18).values())]

    def channel(values, edge_gains=None):
        return sx.transmit(signature.with_values(values), 18, snr_db=4, seed=0, edge_gains=edge_gains)[1]

    assert torch.autograd.gradcheck(channel, inputs, fast_mode=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("symbol_bits", [1, 2, 3])
def test_count_errors(target, dtype, symbol_bits):
    soft = randn(70, 131, symbol_bits, dtype=dtype).to(target)
    bits = (randn(70, 131, symbol_bits, seed=1) > 0).to(target, torch.uint8)
    soft[3, 100] = torch.nan
    wrong = (soft < 0) != bits
    errors = count_errors(soft.squeeze(-1), bits.squeeze(-1))
    assert torch.equal(errors.bits, wrong.sum((1, 2)).masked_fill(soft.isnan().any(2).any(1), -1))
    assert torch.equal(errors.wrong_users, wrong.any(2).sum(1))
    assert torch.equal(errors.by_user, wrong.sum((0, 2)))


@pytest.mark.parametrize("codewords", [2, 4, 8])
@pytest.mark.parametrize("batch", [(), (0,), (3, 7)])
def test_codewords_are_sent_alike_with_and_without_gradients(target, codewords, batch):
    book = sx.Codebook.from_dense((randn(4, codewords, 6, is_complex=True) * (randn(4, 1, 6) > 0)).to(target))
    link = {"snr_db": 3, "seed": 0, "antennas": 2, "user_gains": randn(*batch, 2, 6, is_complex=True).to(target)}
    learning = book.with_values(book.values.clone().requires_grad_())
    torch.testing.assert_close(sx.transmit(book, batch, **link), sx.transmit(learning, batch, **link))
    if batch == ():
        assert torch.autograd.gradcheck(
            lambda v: sx.transmit(book.with_values(v), 3, **link)[1], [learning.values], fast_mode=True
        )


def test_damaged_indices_spoil_the_frames(target):
    book = sx.Codebook.from_dense(randn(2, 4, 3, is_complex=True).to(target))
    for row in (0, 1):
        damaged = book.indices.clone()
        damaged[row, 2] = -5
        bits = torch.zeros(2, 3, 2, dtype=torch.uint8, device=target)
        samples = ops._send_codewords(bits, damaged, 2, torch.view_as_real(book.values), None, None, 1)[1]
        assert samples[:, 0, 0].isnan().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"batch_size": 2}, "exactly one of snr_db and noise_var"),
        ({"batch_size": -1, "snr_db": 0}, "batch_size"),
        ({"snr_db": 0}, "batch_size and bits"),
        ({"bits": -torch.ones(2, 23), "snr_db": 0}, "0 or 1"),
        ({"bits": torch.ones(2, 23), "snr_db": 0, "modulation": "qpsk"}, "shape"),
        ({"batch_size": 2, "snr_db": float("nan")}, "snr_db"),
        ({"batch_size": 2, "noise_var": 0}, "noise_var"),
        ({"batch_size": 2, "snr_db": 0, "user_gains": torch.ones(3, 23)}, "user_gains must have shape"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        sx.transmit(irregular(), **options)
