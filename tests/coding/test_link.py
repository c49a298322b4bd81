"""The coded link: its layout, its receiver, and what may stand in for the code or the detector."""

import math
import pickle
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import scdma_ext as sx
from cases import randn
from codes import random_bits
from scdma_ext._coding import draw_blocks
from scdma_ext._coding import link as link_module
from scdma_ext._detector.adapter import from_callable
from scdma_ext._detector.llr_check import check_llrs

CODE = sx.LDPC.generate(61, 0.5)
SIGNATURE = sx.Signature.peg(6, 4, 3, weights="phases")
LINK = sx.CodedLink(SIGNATURE, CODE, "qpsk")
BP = partial(sx.bp_detect, iterations=3)
AWGN, FADED = sx.Channel(modulation="qpsk"), sx.Channel("rayleigh", antennas=2, modulation="qpsk")


def draw(count, snr_db=4.5, channel=AWGN, **options):
    return draw_blocks(LINK, count, channel=channel, snr_db=snr_db, seed=1, stream=0, **options)


def own_code(decode=CODE.decode, encode=CODE.encode):
    return SimpleNamespace(n=CODE.n, k=CODE.k, encode=encode, decode=decode)


@pytest.mark.parametrize("interleave", [True, False])
def test_the_layout_is_the_documented_one(interleave):
    link, bits = sx.CodedLink(SIGNATURE, CODE, "16qam", interleave=interleave), random_bits(2, 6, CODE.k)
    assert (link.frames, link.rate) == (16, 30 / 64)
    sent = link.encode(bits)
    for user in range(6):
        order = np.argsort(np.random.PCG64(user).random_raw(61)) if interleave else np.arange(61)
        assert link.interleavers[user].tolist() == order.tolist()
        assert sent[1, :, user].flatten().tolist() == [*CODE.encode(bits[1, user])[order].tolist(), 0, 0, 0]


def test_recorded_frames_stay_readable():
    assert LINK.interleavers[:2, :5].tolist() == [[11, 3, 20, 13, 2], [9, 36, 39, 55, 31]]


@pytest.mark.parametrize("shape", [(), (0,), (2, 1)])
@pytest.mark.parametrize("system", [SIGNATURE, sx.Codebook.from_dense(randn(3, 8, 2, is_complex=True))], ids=repr)
def test_what_is_sent_comes_back(device, system, shape):
    system, bits = system.to(device), random_bits(*shape, system.users, CODE.k).to(device)
    link = sx.CodedLink(system, CODE)
    y = sx.transmit(system, bits=link.encode(bits), snr_db=20, seed=0)[1]
    llr, valid = link.receive(y, passes=2, snr_db=20, iterations=3)
    assert torch.equal(llr < 0, bits == 1)
    assert torch.equal(valid, torch.ones(bits.shape[:-1], dtype=torch.bool, device=device))


def test_passes_exchange_extrinsic_llrs():
    blocks, order = draw(3), LINK.interleavers.expand(3, -1, -1)
    prior = None
    for _ in range(2):
        llr = BP(blocks.observation.y, SIGNATURE, snr_db=4.5, modulation="qpsk", prior=prior) - (
            0 if prior is None else prior
        )
        words = torch.empty(3, 6, 61).scatter(2, order, llr.transpose(1, 2).flatten(2)[..., :61])
        posterior = CODE.decode(words)
        known = torch.nn.functional.pad((posterior - words).gather(2, order), (0, 1), value=math.inf)
        prior = known.clamp(-20, 20).unflatten(2, (31, 2)).transpose(1, 2)
    torch.testing.assert_close(LINK.decode(blocks.observation.y, BP, 2, snr_db=4.5), posterior[..., :30])


def test_passes_help_and_finished_blocks_drop_out():
    blocks, sizes = draw(40, 6.5), []

    def counting(y, system, **keywords):
        sizes.append(len(y) // LINK.frames)
        return BP(y, system, **keywords)

    def wrong(passes):
        return ((LINK.decode(blocks.observation.y, counting, passes, snr_db=6.5) < 0) != blocks.bits).any(-1).sum()

    assert wrong(6) < wrong(1) / 3
    assert sizes[:2] == [40, 40]
    assert sizes[5] < 20


@pytest.mark.parametrize("hold", [False, True])
def test_a_block_depends_on_its_number_alone(hold, monkeypatch):
    together = draw(7, 1, FADED, hold=hold)
    llr = LINK.decode(together.observation.y, BP, 4, **together.observation.channel.keywords())
    gains = together.observation.channel.gains
    assert torch.equal(gains[:, 0], gains[:, -1]) == hold
    assert not torch.equal(gains[0], gains[1])
    monkeypatch.setattr(link_module, "_NUMBERS_AT_ONCE", 1)
    monkeypatch.setattr(link_module, "_TILE", 13)  # less than a block
    torch.set_num_threads(3)
    some = draw(2, 1, FADED, hold=hold, first_block=4)
    assert torch.equal(some.bits, together.bits[4:6])
    assert torch.equal(
        pickle.loads(pickle.dumps(LINK)).decode(some.observation.y, BP, 4, **some.observation.channel.keywords()),
        llr[4:6],
    )


def test_a_nan_spoils_its_block_alone():
    y = draw(3).observation.y
    expected = LINK.decode(y, BP, 3, snr_db=4.5)
    y[1, 7, 2] = math.nan
    llr, valid = LINK.receive(y, BP, 3, snr_db=4.5)
    assert llr[1].isnan().all()
    assert not valid[1].any()
    assert torch.equal(llr[[0, 2]], expected[[0, 2]])


def test_gains_and_noise_broadcast_as_for_a_detector():
    y, gains = draw(3).observation.y, 1 + 0.1 * randn(3, 1, 6, dtype=torch.float32)
    noise = torch.tensor([0.5, 0.6, 0.7, 0.8])
    expected = LINK.decode(y, BP, 3, noise_var=noise.expand(3, 31, 4), user_gains=gains.expand(3, 31, 6))
    assert torch.equal(LINK.decode(y.numpy(), BP, 3, noise_var=noise, user_gains=gains.numpy()), expected)
    matrix = gains[:, :, None].expand(3, 1, 4, 6)
    assert torch.equal(LINK.decode(y, BP, 3, noise_var=noise, edge_gains=matrix, modulation="qpsk"), expected)
    each = LINK.decode(y, BP, snr_db=torch.tensor([[3.0], [4], [5]]))
    torch.testing.assert_close(each[2], LINK.decode(y[2], BP, snr_db=5), rtol=1e-3, atol=1e-3)


def test_the_record_tells_links_apart():
    codes = [
        CODE,
        CODE.with_decoder(5),
        sx.LDPC.generate(61, seed=1),
        own_code(),
        own_code(CODE.with_decoder(1).decode),
    ]
    records = [str(sx.CodedLink(SIGNATURE, code).record()) for code in codes * 2]
    assert records[:5] == records[5:]
    assert len({*records, str(sx.CodedLink(SIGNATURE, CODE, interleave=False).record())}) == 6


def information(llr):
    return CODE.decode(llr, output="information")


@pytest.mark.parametrize(
    ("code", "passes"),
    [
        (own_code(), 4),
        (own_code(lambda llr: CODE.decode(llr).numpy(), lambda bits: CODE.encode(bits ^ 0)), 4),
        (own_code(lambda llr: (CODE.decode(llr), information(llr) < 0)), 4),
        (own_code(information), 1),
        (own_code(lambda llr: (information(llr) < 0).float()), 1),
        (own_code(lambda llr: CODE.decode(llr) < 0), 1),
    ],
)
def test_a_own_code_decides_as_the_code_that_it_wraps(code, passes):
    y = draw(8).observation.y
    expected = LINK.decode(y, BP, passes, snr_db=4.5) < 0
    assert torch.equal(sx.CodedLink(SIGNATURE, code, "qpsk").decode(y, BP, passes, snr_db=4.5) < 0, expected)


def round_trip(code, snr_db=15, passes=3):
    link, bits = sx.CodedLink(SIGNATURE, code, "qpsk"), random_bits(4, 6, code.k)
    y = sx.transmit(SIGNATURE, bits=link.encode(bits), snr_db=snr_db, seed=0, modulation="qpsk")[1]
    assert torch.equal(link.decode(y, BP, passes, snr_db=snr_db) < 0, bits == 1)


def test_information_bits_are_found_in_a_scrambled_codeword():
    mask = random_bits(61, seed=3).float()
    signs = 1 - 2 * mask
    round_trip(
        own_code(
            lambda llr: (CODE.decode(llr.flip(1) * signs) * signs).flip(1),
            lambda bits: (CODE.encode(bits) != mask).flip(1),
        )
    )


def test_information_bits_that_are_not_sent_are_solved_for():
    code = sx.LDPC(CODE.matrix, punctured=[0, 1, 2], information=range(30))
    wrapped = SimpleNamespace(n=58, k=30, encode=code.encode, decode=code.decode)
    with pytest.warns(UserWarning, match="3 of the code's 30 .* return a pair"):
        round_trip(wrapped)
    wrapped.decode = lambda llr: (code.decode(llr), code.decode(llr, output="information"))
    round_trip(wrapped)
    round_trip(code)


def test_a_decoder_that_clips_does_not_turn_sure_bits_around():
    round_trip(own_code(lambda llr: CODE.decode(llr).clamp(-8, 8)), snr_db=14)
    round_trip(CODE.with_decoder(allow_half=True), snr_db=40)


def test_an_encoder_that_is_not_linear_needs_a_pair():
    def twist(bits):
        return torch.cat([(bits[:, :1] + bits[:, 1:2] * bits[:, 2:3]) % 2, bits[:, 1:]], 1)

    code = own_code(encode=lambda bits: CODE.encode(twist(bits)))
    with pytest.raises(ValueError, match=r"not linear.*return a pair"):
        round_trip(code)
    code.decode = lambda llr: (CODE.decode(llr), twist((information(llr) < 0).float()))
    round_trip(code)


@pytest.mark.parametrize(
    ("decode", "message"),
    [
        (information, "only the information bits"),
        (lambda llr: CODE.decode(llr) < 0, "hard decisions"),
        (lambda llr: 30 * CODE.decode(llr).sign(), "hard decisions"),
        (lambda llr: CODE.decode(llr) - llr, "extrinsic"),
        (lambda llr: CODE.decode(llr).tanh(), "limits its LLRs to 1"),
    ],
)
def test_a_decoder_without_posterior_llrs_serves_one_pass(decode, message):
    with pytest.raises(ValueError, match=f"{message}.*passes=1"):
        round_trip(own_code(decode), passes=2)
    round_trip(own_code(decode), snr_db=20, passes=1)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("code.alist", "LDPC.load"),
        (own_code(lambda llr: -CODE.decode(-llr)), "negate"),
        (own_code(lambda llr: -information(llr)), "negate"),
        (own_code(lambda llr: llr[:, :7]), "must return posterior LLRs"),
        (own_code(lambda llr: None), "result of code.decode"),
        (own_code(encode=lambda bits: bits), "must turn bits"),
        (own_code(encode=lambda bits: 1 - 2 * CODE.encode(bits)), "0 or 1"),
    ],
)
def test_a_code_that_cannot_work_is_refused(code, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sx.CodedLink(SIGNATURE, code)


def check(detector, passes, snr_db=8):
    check_llrs(from_callable(detector, "mine").for_decoder(passes), SIGNATURE, AWGN, snr_db, with_prior=passes > 1)


@pytest.mark.parametrize("snr_db", [-30, -5, 8, 30, 90])
def test_sound_detectors_are_accepted(snr_db):
    check(BP, 2, snr_db)
    check(lambda *arguments, **keywords: BP(*arguments, **keywords).clamp(-30, 30), 2, snr_db)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (
            lambda y, system, snr_db, modulation: BP(y, system, snr_db=snr_db, modulation=modulation),
            "no argument prior",
        ),
        (lambda *arguments, prior=None, **keywords: BP(*arguments, **keywords), "do not include the prior"),
        (lambda *given, prior=0, **rest: BP(*given, prior=prior + torch.zeros(6, 2), **rest) - prior, "add the prior"),
    ],
)
def test_a_detector_that_leaves_out_the_prior_serves_one_pass(detector, message):
    with pytest.raises(ValueError, match=f"{message}.*passes=1"):
        check(detector, 2)
    check(detector, 1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (torch.neg, "negate"),
        (torch.tanh, "soft symbols"),
        (torch.sigmoid, "soft symbols"),
        (lambda llr: 10 * llr.sign(), "decisions"),
        (lambda llr: llr[..., 0], "real LLRs"),
        (lambda llr: llr < 0, "real LLRs"),
    ],
)
def test_a_detector_without_llrs_is_refused(spoil, message):
    with pytest.raises(ValueError, match=message):
        check(lambda *arguments, **keywords: spoil(BP(*arguments, **keywords)), 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: LINK.decode(y[:, :30], snr_db=1), r"\[\.\.\., 31, 4\]"),
        (lambda y: LINK.decode(y, passes=0, snr_db=1), "passes"),
        (lambda y: LINK.decode(y, 3, snr_db=1), "such as bp_detect"),
        (lambda y: LINK.decode(y, snr_db=1, modulation="bpsk"), "the link's is 'qpsk'"),
        (lambda y: LINK.decode(y, snr_db=1, prior=y), "prior"),
        (lambda y: LINK.decode(y, snr_db=1, user_gains=torch.ones(2, 6)), "user_gains must have shape"),
        (lambda y: LINK.encode(torch.ones(5, 30)), r"\[\.\.\., 6, 30\]"),
        (lambda y: LINK.encode(torch.full((6, 30), 2)), "0 or 1"),
        (lambda y: LINK.with_system(sx.Signature.peg(8, 4, 4)), "6 users"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(draw(2).observation.y)
