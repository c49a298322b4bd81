"""Passes that make a link worse are noticed, with the sent bits and without, and sound ones are left alone."""

import warnings
from functools import partial

import numpy as np
import pytest
import scipy.stats
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from codes import random_bits
from idma import EP, REPETITION, SNR_DB, USERS, sent
from runs import simulate
from scdma_ext._measures import FirstAndLastPass

pytestmark = [pytest.mark.usefixtures("no_plot"), pytest.mark.filterwarnings("error::RuntimeWarning")]

idma = partial(simulate, USERS, {"EP": EP}, code=REPETITION, passes=10, max_bits=2e4)
CROWDED, CODE = sx.Signature.peg(12, 8, 3), sx.LDPC.generate(96)


def sums(first, last):
    return FirstAndLastPass.summarise([np.array(first, np.int64), np.array(last, np.int64)])


@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 999)), min_size=2, max_size=20))
def test_the_sums_add_up(pairs):
    first, last = zip(*pairs, strict=True)
    assert sums(first[:1], last[:1]) + sums(first[1:], last[1:]) == sums(first, last)


def test_the_test_is_a_paired_t_test():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(100):
        first, last = random.integers(400, size=20), random.integers(150, 700, size=20)
        verdicts.append(sums(first, last).second_is_worse(1.2))
        assert verdicts[-1] == (scipy.stats.ttest_rel(last, 1.2 * first, alternative="greater").pvalue < 1e-3)
    assert 10 < sum(verdicts) < 90


@pytest.mark.parametrize(("first", "last"), [([0], [900]), ([0] * 3, [1] * 3), ([1] * 99, [0] * 98 + [900])])
def test_one_burst_or_a_few_errors_prove_nothing(first, last):
    assert not sums(first, last).second_is_worse(1.2)


def test_the_warning_gives_the_ber_of_one_pass_on_the_same_frames():
    with pytest.warns(RuntimeWarning) as caught:
        points = idma([9, 12])
    (message,) = (str(warning.message) for warning in caught)
    assert message.startswith("the passes make EP worse at an SNR of 9, 12 dB: at")
    assert any(
        f"at {many.snr_db:g} dB its BER is {many.ber:.2g} after 10 passes, but {one.ber:.2g} after the first" in message
        for many, one in zip(points, idma([9, 12], passes=1), strict=True)
    )


def test_scrambled_idma_nearly_reaches_the_single_user_bound():
    (point,) = idma(ebn0_db=6, scramble=True, passes=15, max_bits=5e4)
    assert 0.8 < point.ber / scipy.stats.norm.sf((2 * 10**0.6) ** 0.5) < 3


def test_a_folder_warns_again_and_tells_scrambled_from_unscrambled(tmp_path):
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="the passes make EP worse"):
            idma(9, output=tmp_path / "plain")
    assert idma(9, scramble=True, output=tmp_path / "scrambled") == sx.load_results(tmp_path / "scrambled")
    for folder, scramble in ("plain", True), ("scrambled", False):
        with pytest.raises(ValueError, match=r"different configuration \(code scramble"):
            idma(9, scramble=scramble, output=tmp_path / folder)


@pytest.mark.parametrize("detector", ["bp", "bp-max-log"])
def test_passes_that_add_a_few_errors_where_nothing_decodes_are_sound(detector):
    code = CODE.with_decoder(rule="min-sum")
    simulate(CROWDED, detector, ebn0_db=[-4, 0, 2, 4], code=code, passes=4, iterations=3, max_bits=6e4)


@pytest.mark.parametrize("blocks", [1, 40])
def test_a_receiver_notices_without_the_bits(blocks):
    link, _, y = sent(blocks)
    for decode in (
        partial(link.decode, y, EP, 4, snr_db=SNR_DB),
        partial(link.decode, y, partial(EP, snr_db=SNR_DB), 4),
        partial(link.decode, y, EP, 4, snr_db=torch.full((blocks, 1), SNR_DB), user_gains=torch.ones(16)),
        partial(sx.detect, y, USERS, EP, code=REPETITION, passes=4, snr_db=SNR_DB),
    ):
        with pytest.warns(RuntimeWarning, match=f"passes make this link worse: {blocks} of {blocks} blocks") as caught:
            decode()
        assert len(caught) == 1


def test_a_detector_that_alone_knows_the_noise_still_serves():
    link, _, y = sent(2)
    own = link.decode(y, lambda y, system, prior=None: EP(y, system, snr_db=SNR_DB, prior=prior), 3)
    with warnings.catch_warnings(action="ignore"):
        assert torch.equal(own, link.decode(y, EP, 3, snr_db=SNR_DB))


@pytest.mark.parametrize("snr_db", [-3, 3, 6, 12])
@pytest.mark.parametrize("passes", [2, 5])
def test_a_receiver_is_silent_about_sound_passes(snr_db, passes):
    for system, code, detector in (CROWDED, CODE, "bp"), (USERS, REPETITION, EP):
        link = sx.CodedLink(system, code, scramble=True)
        y = sx.transmit(system, bits=link.encode(random_bits(8, system.users, code.k)), snr_db=snr_db, seed=0)[1]
        for blocks in y, y[0]:
            link.decode(blocks, detector, passes, snr_db=snr_db)
