"""Selecting frames of an observation gives what selecting them afterwards does, for every shape of gains and noise."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import randn
from scdma_ext._system import ChannelState, Observation

SIGNATURE = sx.Signature.peg(6, 4, 3, weights="phases").to(torch.float64)
FRAMES = (4, 3)  # as many as chips, so that a shape could be misread


def llrs(observation):
    return sx.bp_detect(observation.y, SIGNATURE, iterations=2, **observation.channel.keywords())


@settings(max_examples=60)
@given(
    leading=st.sampled_from([(), (3,), (4, 1), FRAMES]),
    axis=st.sampled_from([(), (1,), (2,)]),
    gains=st.sampled_from([None, ("user_gains", (6,)), ("edge_gains", (12,)), ("edge_gains", (4, 6))]),
    noise=st.sampled_from(["one", "snr", "frame", "chip"]),
)
def test_frames_can_be_selected_and_rearranged(leading, axis, gains, noise):
    link = {
        "one": {"snr_db": 3},
        "snr": {"snr_db": randn(*leading, 1)[..., 0]},
        "frame": {"noise_var": 1 + randn(*leading, *axis, 1).abs()},
        "chip": {"noise_var": 1 + randn(4).abs()},
    }[noise] | {"antennas": axis[0] if axis else None, "modulation": "qpsk"}
    if gains:
        link[gains[0]] = randn(*leading, *axis, *gains[1], is_complex=True)
    y = sx.transmit(SIGNATURE, FRAMES, seed=0, **link)[1]
    whole, expected = Observation.parse(y, SIGNATURE, **link), sx.bp_detect(y, SIGNATURE, iterations=2, **link)
    for index in slice(1, 3), slice(None, None, 3), torch.tensor([3, 0, 0]):
        torch.testing.assert_close(llrs(whole[index]), expected[index])
    flat = whole.reshape(-1)
    joined = Observation.concatenate((flat[first : first + 5] for first in range(0, 12, 5)), 12)
    torch.testing.assert_close(llrs(joined), expected.flatten(0, 1))


@pytest.mark.parametrize("spelling", [None, "bpsk"])
def test_bpsk_has_one_spelling_inside(spelling):
    state = ChannelState.parse(SIGNATURE, (), snr_db=3, modulation=spelling)
    assert (state.modulation.name, state.keywords()) == ("bpsk", {"snr_db": 3})
