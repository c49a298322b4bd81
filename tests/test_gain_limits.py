"""That a gain's limits cover the truth, or the gain is marked as doubtful."""

import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import ndtr

import scdma_ext as sx

pytestmark = pytest.mark.filterwarnings("ignore:grid too coarse", "ignore:more bits needed")


def bpsk(db):
    return ndtr(-math.sqrt(2 * 10 ** (db / 10)))


def two_branches(db):
    mean = (1 + 10 ** (-db / 10)) ** -0.5
    return (1 - mean) ** 2 * (2 + mean) / 4


SHAPES = {
    "bpsk": bpsk,
    "rayleigh": lambda db: (1 - (1 + 10 ** (-db / 10)) ** -0.5) / 2,
    "diversity": two_branches,
    "waterfall": lambda db: bpsk(db - 3) * ndtr(4 - 2 * db),
    "floor": lambda db: bpsk(db) + 3e-6,
}


def counted(*rows):
    return [sx.Point.from_counts("a", snr_db=db, bits=bits, bit_errors=errors) for db, bits, errors in rows]


def curve(shape, grid, errors=10**4, random=None):
    """With about so many errors a point; with the expected number unless `random` draws it."""
    sizes = {float(db): round(min(errors / max(shape(db), 1e-30), 1e14)) for db in grid}
    draw = random.binomial if random else lambda bits, rate: round(bits * rate)
    return counted(*((db, bits, draw(bits, shape(db))) for db, bits in sizes.items()))


def around(shape, rate, step, offset=0.5):
    return brentq(lambda db: shape(db) - rate, -10, 70) + step * (np.arange(-3, 3) + offset)


def gain(own, baseline, rate):
    return sx.gains_db({"baseline": baseline, "own": own}, rate)["own"]


def legend(results, rate):
    return [text.get_text() for text in sx.plot(results, gain_at=rate).axes[0].get_legend().texts]


@pytest.mark.parametrize("name", SHAPES)
def test_a_curve_gains_nothing_over_itself(name):
    shape, random, trusted = SHAPES[name], np.random.default_rng(0), []
    for _ in range(150):
        rate, step, errors = 10 ** random.uniform(-5, -2), random.choice([0.5, 1, 2, 3, 4, 6]), random.choice([50, 1e4])
        grid = around(shape, rate, step) + random.choice([0.1, 0.45]) * step * random.uniform(-1, 1, 6)
        grid = grid[random.integers(3) : random.integers(4, 7)]
        found = gain(curve(shape, grid, errors, random), curve(shape, around(shape, rate, 0.25), 1e6, random), rate)
        trusted += [found.gain_low <= 0 <= found.gain_high] * (found.doubt is None)
    assert len(trusted) > 30
    assert np.mean(trusted) >= 0.95


@given(st.sampled_from(["bpsk", "diversity"]), st.floats(-6, -2), st.floats(0, 1), st.floats(-2, 2))
def test_limits_on_a_fine_grid_are_tight_and_hold_without_the_help_of_chance(name, exponent, offset, shift_db):
    shape, rate = SHAPES[name], 10**exponent
    moved = curve(lambda db: shape(db + shift_db), around(shape, rate, 1, offset) - shift_db, 1e7)
    found = gain(moved, curve(shape, around(shape, rate, 0.5), 1e7), rate)
    assert found.doubt is None
    assert shift_db - 0.07 < found.gain_low <= shift_db <= found.gain_high < shift_db + 0.07


@pytest.mark.parametrize("grid", [(0, 4, 8, 12), (4, 8), (3.9, 4, 8)])
def test_a_coarse_grid_is_named_for_the_curve_and_for_those_measured_against_it(grid):
    fine, coarse = curve(bpsk, np.arange(4, 9, 0.5)), curve(bpsk, grid)
    with pytest.warns(RuntimeWarning, match="grid too coarse for 'own' at BER 0.002") as caught:
        assert gain(coarse, fine, 2e-3).doubt == "grid too coarse"
    assert [warning.filename for warning in caught] == [__file__]
    assert gain(fine, coarse, 2e-3).doubt == "grid too coarse"
    assert legend({"fine": fine, "coarse": coarse}, 2e-3) == [
        "fine (0.002 at 6.17 dB)",
        "coarse (gain about +0.4 dB, grid too coarse)",
    ]


def test_few_errors_and_a_clean_point_both_need_more_bits():
    start = [(10, 10**7, 9000), (11, 10**7, 500)]
    results = {
        "sure": counted(*start, (12, 10**10, 20_000), (13, 10**11, 5000)),
        "few": counted(*start, (12, 10**7, 3), (13, 2 * 10**7, 1)),
        "clean": counted(*start, (12, 10**7, 20), (13, 10**7, 0)),
        "short": counted(*start),
        "far below": counted((13, 10**10, 0), (14, 10**10, 0)),
    }
    sure, few, clean, *others = sx.gains_db(results, 1e-7).values()
    assert [found.doubt for found in (sure, few, clean)] == [None, "more bits needed", "more bits needed"]
    assert [found.doubt for found in others] == ["does not cross"] * 2
    assert few.needs_db == pytest.approx(12 + math.log(3) / math.log(6))
    assert all(map(math.isnan, clean))
    assert legend(results, 1e-7)[1:4] == [
        "few (more bits needed for 1e-07)",
        "clean (more bits needed for 1e-07)",
        "short (does not cross 1e-07)",
    ]
    for name in "few", "clean":
        assert gain(results["sure"], results[name], 1e-7).doubt == "more bits needed"
        labels = legend({name: results[name], "sure": results["sure"]}, 1e-7)
        assert labels[1] == "sure (1e-07 at 12.81 dB; more bits needed for a gain)"


def test_many_errors_in_one_burst_are_few():
    def doubt(frames):
        last = sx.Point.from_counts("a", snr_db=3, bits=10**7, bit_errors=400, frames=10**4, frame_errors=frames)
        return sx.gains_db([*counted((1, 10**7, 40_000), (2, 10**7, 4000)), last], 1e-4)["a"].doubt

    assert (doubt(2), doubt(300)) == ("more bits needed", None)


def test_a_gain_is_still_four_numbers():
    found = gain(curve(bpsk, (4, 8)), curve(bpsk, (4, 8)), 2e-3)
    assert list(found._asdict()) == ["needs_db", "gain_db", "gain_low", "gain_high"]
    assert repr(found).endswith(", doubt='grid too coarse')")
    for twin in pickle.loads(pickle.dumps(found)), copy.deepcopy(found):
        assert (twin, twin.doubt) == (tuple(found), "grid too coarse")


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 1000)), min_size=1, max_size=6), st.integers(1, 999))
def test_any_counts_give_ordered_limits_or_a_doubt(rows, errors):
    points = counted(*((db / 4, 1000, count) for db, count in dict(rows).items()))
    found = gain(points, list(points), errors / 1000)
    assert found.doubt or found.gain_low < found.gain_db == 0 < found.gain_high
