"""EP's `all_iterations`, and the frames that stop early."""

from functools import partial

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import TOLERANCE, randn, seeds
from links import LINKS, on_link
from remembering import reference_ep

ROWS = partial(sx.ep_detect, all_iterations=True)
SCHEDULES = ("layered", "flooding")


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_the_rows_equal_the_references(target, dtype):
    for index, kind in enumerate(LINKS):
        y, system, link = on_link(kind, 3, dtype, target)
        options = link | {"iterations": 3, "schedule": SCHEDULES[index % 2], "all_iterations": True}
        expected = reference_ep(y, system, **options)
        torch.testing.assert_close(sx.ep_detect(y, system, **options), expected, **TOLERANCE[dtype], msg=str(kind))


@settings(max_examples=25)
@given(
    kind=st.sampled_from([*LINKS, ("qpsk", True, None), ("16qam", False, None)]),
    seed=seeds,
    iterations=st.integers(1, 14),
    damping=st.sampled_from([0, 0.3]),
    schedule=st.sampled_from(SCHEDULES),
    has_prior=st.booleans(),
)
def test_a_row_is_the_result_of_so_many_iterations(target, kind, seed, iterations, damping, schedule, has_prior):
    y, system, link = on_link(kind, 18, torch.float32, target, seed=seed, snr_db=2)
    if has_prior:
        link["prior"] = randn(*sx.ep_detect(y, system, iterations=1, **link).shape, dtype=torch.float32).to(target)
    detect = partial(sx.ep_detect, y, system, damping=damping, schedule=schedule, **link)
    expected = torch.stack([detect(iterations=t + 1) for t in range(iterations)])
    assert torch.equal(detect(iterations=iterations, all_iterations=True), expected)


@pytest.mark.parametrize("module", [sx, sx.reference], ids=["op", "reference"])
def test_shapes(module):
    y, signature, link = on_link(("qpsk", False, None), 6)
    rows = partial(module.ep_detect, system=signature, iterations=2, all_iterations=True, **link)
    assert rows(y[0]).shape == (2, 12, 2)
    assert rows(y[:0]).shape == (2, 0, 12, 2)
    torch.testing.assert_close(rows(y.view(2, 3, 9)), rows(y).reshape(2, 2, 3, 12, 2))


def oscillating_and_quiet_frames(modulation, dtype, device):
    signature, link = sx.Signature.near_regular(24, 20, 10, weights="ones"), {"snr_db": 10, "modulation": modulation}
    y = sx.transmit(signature.to(dtype), 20, seed=0, **link)[1]
    y[::2] = 0
    return y.to(device), signature.to(device), link | {"schedule": "flooding"}


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize("iterations", [None, 9])
def test_a_frame_that_is_detected_again_has_the_rows_of_its_last_attempt(target, modulation, iterations):
    y, signature, link = oscillating_and_quiet_frames(modulation, torch.float64, target)
    rows = ROWS(y, signature, iterations=iterations, **link)
    assert len(rows) == (iterations or {"bpsk": 29, "qpsk": 40}[modulation])
    assert torch.equal(rows[-1], sx.ep_detect(y, signature, iterations=iterations, **link))

    attempts = [
        ROWS(y, signature, iterations=len(rows), damping=1 - 0.5 * (2 / 3) ** step, **link) for step in range(7)
    ]
    fits = (torch.stack(attempts)[:, :-1] - rows[:-1]).abs().flatten(3).amax(dim=(1, 3)) < 1e-6  # [attempts, frames]
    assert fits.any(dim=0).all()
    assert 0 < fits[0].sum() < len(y)
    expected = reference_ep(y, signature, iterations=iterations, all_iterations=True, **link)
    torch.testing.assert_close(rows, expected, rtol=1e-5, atol=1e-5)


def test_vmap(device):
    y, system, link = on_link(("qpsk", True, None), 6, torch.float32, device)
    rows = partial(ROWS, system=system, iterations=4, **link)
    assert torch.equal(torch.vmap(rows, out_dims=1)(y), rows(y))
    assert torch.equal(torch.vmap(rows)(y.view(2, 3, 9)), rows(y.view(2, 3, 9)).transpose(0, 1))
    priors = randn(5, 6, 12, 2, dtype=torch.float32).to(device)
    mapped = torch.vmap(lambda prior: rows(y, prior=prior))(priors)
    assert torch.equal(mapped, torch.stack([rows(y, prior=prior) for prior in priors]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [("bpsk", False, None), ("qpsk", False, None), ("16qam", True, None)], ids=str)
def test_compile(device, kind):
    torch.compiler.reset()
    y, system, link = on_link(kind, 6, torch.float32, device)

    def rows(y):
        return sx.ep_detect(y, system, all_iterations=True, **link)

    compiled = torch.compile(rows, fullgraph=True, dynamic=True, backend="aot_eager")
    for frames in (6, 4):
        torch.testing.assert_close(compiled(y[:frames]), rows(y[:frames]))


SETTLING = sx.Signature.gallager(120, 100, 6, weights="phases")
QPSK = {"snr_db": 11, "modulation": "qpsk"}


def iterations_taken(rows):
    return (rows != rows[-1]).flatten(2).any(dim=2).sum(dim=0) + 1


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_frames_stop_when_the_references_do(target, schedule):
    y = sx.transmit(SETTLING.to(torch.complex128), 8, seed=0, **QPSK)[1]
    rows = ROWS(y.to(target), SETTLING.to(target), schedule=schedule, **QPSK).cpu()
    assert len(set(iterations_taken(rows).tolist())) > 1
    assert iterations_taken(rows).median() < 0.8 * len(rows)
    expected = reference_ep(y, SETTLING, schedule=schedule, all_iterations=True, **QPSK)
    torch.testing.assert_close(rows, expected, rtol=1e-6, atol=1e-6)


@settings(max_examples=10)
@given(seed=seeds, threads=st.integers(1, 3), schedule=st.sampled_from(SCHEDULES), snr_db=st.floats(9, 16))
def test_a_frame_stops_whatever_its_neighbours_do(target, seed, threads, schedule, snr_db):
    signature, link = SETTLING.to(target), QPSK | {"snr_db": snr_db}
    y = sx.transmit(signature, 40, seed=seed, **link)[1]
    detect = partial(sx.ep_detect, system=signature, schedule=schedule, **link)
    together, some = detect(y), randn(40, seed=seed).argsort()[: 1 + seed % 20]
    assert torch.equal(detect(y, all_iterations=True)[-1], together)
    torch.set_num_threads(threads)
    assert torch.equal(detect(y[some]), together[some])


@pytest.mark.parametrize(
    ("system", "channel", "snr_db", "frames"),
    [
        (SETTLING, sx.Channel(modulation="qpsk"), 11, 400),
        (SETTLING, sx.Channel(modulation="qpsk", powers_db=[0, -40]), 45, 100),
        (sx.Signature.gallager(120, 100, 6), sx.Channel(modulation="4pam"), 19, 200),
        (sx.Codebook.built_in("4x6-uplink"), sx.Channel("rayleigh", antennas=2), 8, 4000),
    ],
    ids=["qpsk", "powers 40 dB apart", "4pam", "scma"],
)
def test_stopping_changes_few_decisions_and_the_llrs_little(monkeypatch, system, channel, snr_db, frames):
    actual, known = channel.draw(system, frames, seed=0)
    x, y = sx.transmit(system, frames, snr_db=snr_db, seed=0, **actual)
    bits = sx.to_bits(x, system if isinstance(system, sx.Codebook) else channel.modulation)
    stopped = sx.ep_detect(y, system, snr_db=snr_db, iterations=40, **known)
    monkeypatch.setattr("scdma_ext._ops.ep.stops_when_settled", lambda link: False)
    full = sx.ep_detect(y, system, snr_db=snr_db, iterations=40, **known)
    errors = ((full < 0) != bits).sum()
    assert errors > 100
    assert ((stopped < 0) != bits).sum() < 1.03 * errors
    assert 0 < (stopped - full).abs().mean() < 0.01 * full.abs().mean()


def test_frames_that_have_stopped_cost_no_more_iterations():
    y = sx.transmit(SETTLING, 16, seed=0, **QPSK | {"snr_db": 16})[1]
    detect = partial(sx.ep_detect, y, SETTLING, **QPSK | {"snr_db": 16})
    assert torch.equal(detect(iterations=10**6), detect())
