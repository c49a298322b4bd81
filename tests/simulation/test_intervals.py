"""The intervals against exact results, and their coverage under correlation and the stopping rule."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from scdma_ext._measures import BitErrors, FrameErrors, Tally
from scdma_ext._simulation.budget import Budget
from scdma_ext._simulation.counts import Counts

BITS = 1200
TRIALS = 400
# Three standard errors below 95% for this many trials.
LEAST_COVERAGE = 0.95 - 3 * (0.95 * 0.05 / TRIALS) ** 0.5

# Errors in a frame: a function of (generator, frames, share of bad frames), and its mean over that share.
PATTERNS = {
    "independent": (lambda rng, n, share: rng.binomial(BITS, share / BITS, n), 1),
    "whole frames": (lambda rng, n, share: BITS * (rng.random(n) < share), BITS),
    "geometric bursts": (lambda rng, n, share: rng.geometric(1 / 20, n) * (rng.random(n) < share), 20),
    "single errors and bursts": (
        lambda rng, n, share: np.where(rng.random(n) < 0.1, 150, 1) * (rng.random(n) < share),
        0.9 + 0.1 * 150,
    ),
}


def tally_of(errors):
    return BitErrors.of(np.asarray(errors, dtype=np.int64))


def counts_of(sums):
    return Counts(Tally({"bits": sums}))


def coverage(tallies, truth):
    return np.mean([low <= truth <= high for low, high in (t.interval(BITS) for t in tallies)])


@pytest.mark.parametrize(("bad", "frames"), [(0, 1), (1, 1), (0, 50), (1, 50), (17, 50), (50, 50), (3, 10**9)])
def test_all_or_nothing_frames_give_clopper_pearson(bad, frames):
    exact = stats.binomtest(bad, frames).proportion_ci(method="exact")
    tally = BitErrors(frames, bad, bad * BITS, bad * BITS**2, BITS if bad else 0)
    assert tally.interval(BITS) == pytest.approx(tuple(exact), rel=1e-3)
    assert FrameErrors(frames, bad, bad, bad, min(bad, 1)).interval(1) == pytest.approx(tuple(exact), rel=1e-3)


@pytest.mark.parametrize("bad_frames", [0.5, 3, 10, 30, 300])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_coverage_with_a_fixed_number_of_frames(pattern, bad_frames):
    draw, size = PATTERNS[pattern]
    rng, frames = np.random.default_rng(1), 1000
    share = bad_frames / frames
    tallies = [tally_of(draw(rng, frames, share)) for _ in range(TRIALS)]
    assert coverage(tallies, share * size / BITS) >= LEAST_COVERAGE


@pytest.mark.parametrize("min_errors", [1, 10, 1000])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_coverage_under_the_stopping_rule(pattern, min_errors):
    draw, size = PATTERNS[pattern]
    rng, budget = np.random.default_rng(2), Budget(min_errors)
    share = 0.02 if min_errors < 100 else 0.5

    def run():
        tally = BitErrors()
        while budget.status(counts_of(tally), BITS) == "unfinished":
            tally += tally_of(draw(rng, max(32, tally.frames), share))
        return tally

    # The documented limit: a run can stop on some 20 single errors before the first burst shows.
    least = 0.86 if (pattern, min_errors) == ("single errors and bursts", 10) else LEAST_COVERAGE
    assert coverage([run() for _ in range(TRIALS)], share * size / BITS) >= least


def test_bursts_defeat_the_interval_that_takes_bits_as_independent():
    rng = np.random.default_rng(3)
    draw, size = PATTERNS["geometric bursts"]
    truth = 0.3 * size / BITS
    tallies = [tally_of(draw(rng, 1000, 0.3)) for _ in range(TRIALS)]
    naive = [abs(t.errors - truth * BITS * t.frames) <= 1.96 * t.errors**0.5 for t in tallies]
    assert np.mean(naive) < 0.4 < LEAST_COVERAGE <= coverage(tallies, truth)


@pytest.mark.parametrize(("frames", "ber"), [(100_000, 1e-5), (1000, 1e-3), (1000, 1e-1)])
def test_many_independent_errors_give_nearly_the_binomial_width(frames, ber):
    tally = tally_of(np.random.default_rng(4).binomial(BITS, ber, frames))
    exact = stats.binomtest(tally.errors, frames * BITS).proportion_ci()
    low, high = tally.interval(BITS)
    assert 0.9 < (high - low) / (exact.high - exact.low) < 1.3


def test_a_few_bursts_do_not_end_a_point():
    budget = Budget(min_errors=1000)
    assert budget.status(counts_of(tally_of([BITS] * 99)), BITS) == "unfinished"
    assert budget.status(counts_of(tally_of([BITS] * 100)), BITS) == "errors"
    assert budget.status(counts_of(tally_of([1] * 999)), BITS) == "unfinished"


@settings(max_examples=200)
@given(data=st.data(), bits=st.sampled_from([1, 2, 7, 1200, 10**7]), repeats=st.sampled_from([1, 10**9]))
def test_any_counts_give_an_ordered_interval(data, bits, repeats):
    errors = data.draw(st.lists(st.integers(0, bits) | st.sampled_from([0, bits]), min_size=1, max_size=20))
    cut = data.draw(st.integers(0, len(errors)))
    once = tally_of(errors)
    assert tally_of(errors[:cut]) + tally_of(errors[cut:]) == once
    sums = (once.frames, once.frame_errors, once.errors, once.squares)
    low, high = BitErrors(*(repeats * value for value in sums), once.largest).interval(bits)
    assert 0 <= low <= sum(errors) / (len(errors) * bits) <= high <= 1
    assert low < high
