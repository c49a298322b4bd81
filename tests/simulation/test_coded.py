"""Coded links in the engine."""

import math
from functools import partial
from types import SimpleNamespace

import pytest
import torch
from scipy.stats import norm

import scdma_ext as sx
from runs import csv_rows, simulate, without_times
from scdma_ext._coding import draw_blocks
from scdma_ext._simulation.coded import CodedScenario
from scdma_ext._simulation.scenario import stream_of

pytestmark = [pytest.mark.usefixtures("no_plot"), pytest.mark.filterwarnings("error::RuntimeWarning")]

ALONE = sx.Signature.from_dense(torch.eye(4))
CROWDED = sx.Signature.peg(12, 8, 3)
REPETITION = SimpleNamespace(
    n=15,
    k=5,
    encode=lambda bits: bits.tile(3),
    decode=lambda llr: llr.unflatten(-1, (3, 5)).sum(dim=-2).tile(3),
)


@pytest.fixture(scope="module")
def code():
    return sx.LDPC.generate(96)


def test_a_repetition_code_gains_nothing_per_information_bit():
    (point,) = simulate(ALONE, "bp", ebn0_db=2, code=REPETITION, iterations=1, min_errors=3000)
    ber = norm.sf(math.sqrt(2 * 10**0.2))
    assert (point.ebn0_db, point.bits, point.codewords) == (2, 20 * point.frames, 4 * point.frames)
    assert point.ber == pytest.approx(ber, rel=0.06)
    assert point.bler == pytest.approx(1 - (1 - ber) ** 5, rel=0.06)
    assert point.ser is None


def test_held_fading_gives_a_codeword_no_diversity():
    run = partial(simulate, ALONE, "bp", ebn0_db=6, code=REPETITION, fading="rayleigh", iterations=1, min_errors=3000)
    (held,), (fresh,) = run(hold_fading=True), run()
    one, three = (
        sx.Channel("rayleigh", branches).single_user_ber(ALONE, 6 - 10 * math.log10(branches)) for branches in (1, 3)
    )
    assert (held.ber, fresh.ber) == pytest.approx((one, three), rel=0.1)


def test_counts_are_those_of_the_link_run_by_hand(code):
    (point,) = simulate(CROWDED, "bp", 5, code=code, passes=2, iterations=4, max_bits=20 * 12 * 48)
    link = sx.CodedLink(CROWDED, code)
    blocks = draw_blocks(link, 20, channel=sx.Channel(), snr_db=5.0, seed=0, stream=stream_of(5.0))
    wrong = (link.decode(blocks.observation.y, passes=2, snr_db=5.0, iterations=4) < 0) != blocks.bits
    assert (point.bit_errors, point.codeword_errors) == (wrong.sum(), wrong.any(dim=2).sum())
    assert 0 < point.frame_errors == wrong.flatten(1).any(dim=1).sum()
    assert point.user_ber == tuple(errors / (20 * 48) for errors in wrong.sum(dim=(0, 2)).tolist())


@pytest.mark.parametrize(
    "detector", ["bp", "ep", "stpg-layered", partial(sx.STPGDetector(5, "layered"), allow_half=True)]
)
@pytest.mark.usefixtures("brief_validation")
def test_more_passes_mend_more_codewords(code, detector):
    brief = {"train_batches": 1} if detector == "stpg-layered" else {}
    run = partial(simulate, CROWDED, detector, ebn0_db=5, code=code, max_bits=6e4, **brief)
    (once,), (often,) = run(passes=1), run(passes=4)
    assert often.bler_high < once.bler_low


def test_users_who_fail_together_widen_the_interval():
    many = sx.Signature.from_dense(torch.eye(32))
    run = partial(simulate, many, "bp", ebn0_db=5, code=REPETITION, hold_fading=True, iterations=1, max_bits=160 * 200)
    apart, together = (run(fading=fading, min_errors=10**6)[0] for fading in ("rayleigh-user", "rayleigh-flat"))
    assert together.bler_high - together.bler_low > 2.5 * (apart.bler_high - apart.bler_low)
    assert together.bler_low < apart.bler < together.bler_high


def test_threads_and_resuming_change_no_count(code, tmp_path):
    run = partial(simulate, CROWDED, "bp", ebn0_db=3, code=code, passes=2, iterations=3, fading="rayleigh")
    fresh = run(max_bits=3e4)
    torch.set_num_threads(3)
    run(max_bits=7000, output=tmp_path)
    assert (
        without_times(run(max_bits=3e4, output=tmp_path))
        == without_times(fresh)
        == without_times(sx.load_results(tmp_path))
    )
    (row,) = csv_rows(tmp_path / "ber.csv")
    assert float(row["bler"]) == fresh[0].bler > 0
    for change, cause in [
        ({"passes": 3}, "passes: 2, now 3"),
        ({"code": sx.LDPC.generate(96, seed=1)}, "code matrix"),
        ({"code": code.with_decoder(5)}, "code decoder iterations"),
        ({"allow_half": True}, "code decoder allow_half"),
        ({"hold_fading": True}, "hold_fading"),
        ({"code": None, "passes": 1}, "code"),
    ]:
        with pytest.raises(ValueError, match=f"different configuration \\({cause}"):
            run(max_bits=3e4, output=tmp_path, **change)


def test_a_users_detector_serves_one_pass_or_takes_a_prior(code):
    def plain(y, system, snr_db):
        return sx.bp_detect(y, system, snr_db=snr_db, iterations=3)

    run = partial(simulate, CROWDED, ebn0_db=4, code=code, max_bits=5000)
    assert run({"bp": plain}) == run("bp", iterations=3)
    assert run({"bp": partial(sx.bp_detect, iterations=3)}, passes=2) == run("bp", iterations=3, passes=2)
    with pytest.raises(ValueError, match=r"'plain' has no argument prior.*give passes=1"):
        run(plain, passes=2)


def test_a_detector_that_fails_is_told_from_a_decoder_that_does(code):
    assert simulate(CROWDED, "bp", ebn0_db=-5, code=code, max_bits=5000)[0].bler > 0.9
    shuffled = {"mine": lambda y, system, snr_db: sx.bp_detect(y, system, snr_db=snr_db).roll(1, 1)}
    with pytest.warns(RuntimeWarning, match="mine fails .* its BER before decoding is 0.[45]"):
        simulate(CROWDED, shuffled, ebn0_db=5, code=code, max_bits=5000)


def test_a_chunk_of_1200_users_is_one_block():
    scenario = CodedScenario(code=sx.LDPC.generate(1000))
    assert scenario.chunk_sizes(sx.Signature.gallager(1200, 1000, 6))[1] == 1


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"code": None, "passes": 2}, ValueError, "passes needs a code"),
        ({"passes": 0}, ValueError, "passes"),
        ({"hold_fading": True}, ValueError, "hold_fading needs a fading"),
        ({"detectors": "pg"}, ValueError, "'pg' gives no LLRs for a decoder; this link takes .*bp"),
        ({"code": "wimax.alist"}, TypeError, "LDPC.load"),
        ({"allow_half": True}, ValueError, "allow_half has no effect"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(change, error, message, tmp_path):
    with pytest.raises(error, match=message):
        simulate(
            **{"system": ALONE, "detectors": "bp", "snr_db": 3, "code": REPETITION, **change}, output=tmp_path / "o"
        )
    assert not (tmp_path / "o").exists()
