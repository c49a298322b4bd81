"""Measures in the engine, and points from a user's own counts."""

import json
import math
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import scdma_ext as sx
from cases import randn
from codes import random_bits
from runs import simulate, slicer
from scdma_ext._measures import MEASURES, Measure, Outcome, Tally
from scdma_ext._measures.tally import observe, on_host

ALONE = sx.Signature.from_dense(torch.eye(8))


def outcome(frames, is_coded=False):
    return Outcome(randn(90, 5, 3)[frames], random_bits(90, 5, 3).to(torch.uint8)[frames], is_coded)


@given(cut=st.integers(1, 89), is_coded=st.booleans())
def test_tallies_add_up_and_store_themselves(cut, is_coded):
    whole, first, rest = (
        Tally.of(observe(outcome(part, is_coded))) for part in (slice(None), slice(cut), slice(cut, None))
    )
    assert Tally() + first + rest == whole == Tally.from_json(json.loads(json.dumps(whole.to_json())))
    assert set(whole.measures) == {"bits", "frames", "users", "codewords" if is_coded else "symbols"}


def test_a_batch_comes_to_the_host_unchanged(device):
    outcomes = [outcome(slice(size)) for size in (3, 40)]
    observed = [observe(Outcome(each.soft_bits.to(device), each.bits.to(device))) for each in outcomes]
    assert list(map(Tally.of, on_host(observed))) == [Tally.of(observe(each)) for each in outcomes]


@dataclass(frozen=True)
class Confidence(Measure):
    name = "confidence"

    bits: int
    total: float

    @classmethod
    def observe(cls, outcome):
        return [outcome.soft_bits.abs().double()]

    @classmethod
    def summarise(cls, observed):
        return cls(observed[0].size, float(observed[0].sum()))

    def __add__(self, other):
        return Confidence(self.bits + other.bits, self.total + other.total)


@pytest.mark.usefixtures("no_plot")
def test_a_new_measure_is_one_class(tmp_path, monkeypatch):
    monkeypatch.setattr("scdma_ext._measures.tally.MEASURES", [*MEASURES, Confidence])
    for bits in 1000, 40_000:
        (point,) = simulate(ALONE, slicer, 20, max_bits=bits, output=tmp_path)
    (row,) = json.loads((tmp_path / "ber.json").read_text())["state"]
    confidence = (Tally.from_json(row["counts"]["whole"]) + Tally.from_json(row["counts"]["tail"])).measures[
        "confidence"
    ]
    assert confidence.bits == point.bits
    assert confidence.total / confidence.bits == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize(("errors", "bits"), [(31, 10**6), (0, 1000), (1, 1), (500, 1000), (3, 10**15)])
def test_bits_alone_give_clopper_and_pearsons_interval(errors, bits):
    point = sx.Point.from_counts("mine", snr_db=8, bits=bits, bit_errors=errors)
    exact = stats.beta.ppf([0.025, 0.975], [errors, errors + 1], [bits - errors + 1, bits - errors])
    assert (point.detector, point.snr_db, point.ber) == ("mine", 8, errors / bits)
    assert [point.ber_low, point.ber_high] == pytest.approx(
        [exact[0] if errors else 0, exact[1] if errors < bits else 1], rel=1e-3
    )
    assert math.isnan(point.fer)
    assert math.isnan(point.ebn0_db)
    assert point.bler is None


@pytest.mark.parametrize("mean_burst", [1, 4, 30])
def test_with_frames_the_interval_allows_for_bursts(mean_burst):
    random, covered = np.random.default_rng(0), []
    for _ in range(300):
        errors = random.geometric(1 / mean_burst, 2000) * (random.random(2000) < 0.03)
        counts = {"bit_errors": errors.sum(), "frames": 2000, "frame_errors": np.count_nonzero(errors)}
        point = sx.Point.from_counts("mine", snr_db=0, bits=2000 * 1000, **counts)
        covered.append(point.ber_low <= 0.03 * mean_burst / 1000 <= point.ber_high)
    assert np.mean(covered) >= 0.92


def test_a_simulated_points_totals_give_its_rates():
    (point,) = simulate(sx.Signature.peg(12, 8, 3), "bp", ebn0_db=4, code=sx.LDPC.generate(48), iterations=4)
    names = ("snr_db", "ebn0_db", "bits", "bit_errors", "frames", "frame_errors", "codewords", "codeword_errors")
    own = sx.Point.from_counts("bp", **{name: getattr(point, name) for name in names})
    assert (own.ber, own.bler, own.fer, own.fer_low, own.fer_high) == (
        point.ber,
        point.bler,
        point.fer,
        point.fer_low,
        point.fer_high,
    )
    assert own.ber_low < point.ber_low < point.ber_high < own.ber_high < 1.5 * point.ber


@pytest.mark.usefixtures("blank_plots")
@pytest.mark.parametrize("x", ["snr", "ebn0"])
def test_own_points_are_plotted_beside_simulated_ones(x):
    simulated = simulate(ALONE, "bp", [4, 6, 8], iterations=1)
    own = [
        sx.Point.from_counts(
            "mine",
            **{f"{x}_db": getattr(point, f"{x}_db") + 1},
            bits=float(point.bits),
            bit_errors=torch.tensor(point.bit_errors),
        )
        for point in reversed(simulated)
    ]
    assert sx.gains_db(simulated + own, 0.02, x=x)["mine"].gain_db == pytest.approx(-1)
    assert [
        len(line.get_xdata()) for line in sx.plot(simulated + own, x=x).axes[0].lines if line.get_label() == "mine"
    ] == [3]
    with pytest.raises(ValueError, match="'mine' has points without an"):
        sx.plot(own, x="snr" if x == "ebn0" else "ebn0")
    with pytest.raises(ValueError, match="'mine' has no frame error rate"):
        sx.plot(own, x=x, rate="fer")


def test_rounded_decibels_are_one_curve():
    own = [
        sx.Point.from_counts("mine", snr_db=snr_db, ebn0_db=round(snr_db - 1.7609, 1), bits=10**6, bit_errors=errors)
        for snr_db, errors in [(4.125, 10**4), (6.25, 10**3), (8.375, 100)]
    ]
    assert sx.gains_db(own, 1e-3) == {"mine": (pytest.approx(6.25), 0, 0, 0)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"snr_db": None}, "give snr_db, ebn0_db or both"),
        ({"snr_db": math.nan}, "snr_db must be from"),
        ({"bits": 0}, "bits must be at least 1"),
        ({"bits": None}, "bits must be a number"),
        ({"bit_errors": 1e-3}, "bit_errors must be a whole number"),
        ({"bit_errors": -1}, "at least 0"),
        ({"bit_errors": 101}, "only 100 bits"),
        ({"frame_errors": 1}, "frame_errors needs frames"),
        ({"frames": 10, "frame_errors": 6}, "5 wrong bits of 100 cannot make 6 wrong frames"),
        ({"frames": 10, "frame_errors": 0}, "cannot make 0 wrong frames"),
        ({"codewords": 1000, "codeword_errors": 5}, "cannot make"),
        ({"detector": ""}, "printable"),
    ],
)
def test_counts_that_cannot_be_are_refused(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sx.Point.from_counts(**{"detector": "mine", "snr_db": 3, "bits": 100, "bit_errors": 5} | change)
