"""No path uses an op that `torch.use_deterministic_algorithms` lists for CUDA. The CPU dispatches the same ops."""

from functools import partial

import pytest
import torch

import scdma_ext as sx
from cases import randn
from tracing import Trace

SIGNATURE = sx.Signature.gallager(12, 10, 6)
COMPLEX = sx.Signature.gallager(6, 4, 3, weights="phases")
CODEBOOK = sx.Codebook.from_dense(COMPLEX.to_dense()[:, None] * torch.tensor([1, 1j, -1j, -1])[:, None])


def detection(detect, system, gains, antennas=1, modulation=None):
    """Send and detect, with every gradient."""
    values = system.values.clone().requires_grad_()
    system, link = system.with_values(values), {"snr_db": torch.tensor(9.0, requires_grad=True)}
    if gains:
        shape = (3, *[antennas] * (antennas > 1), system.users if gains == "user_gains" else len(values))
        link[gains] = randn(*shape, dtype=torch.float32, is_complex=values.is_complex()).requires_grad_()
    link |= {"antennas": antennas} if antennas > 1 else {}
    _, y = sx.transmit(system, 3, seed=0, modulation=modulation, **link)
    soft = detect(y, system, modulation=modulation, **link)
    soft.abs().sum().backward()
    assert values.grad is not None


def detections(detect, systems):
    for system, modulation in systems:
        for gains, antennas in ((None, 1), ("user_gains", 1), ("edge_gains", 1), ("user_gains", 2)):
            detection(detect, system, gains, antennas, modulation)


def without_gradient(detect):
    return lambda y, system, **link: detect(y, system, **link).detach().sum() * y


def module_llrs(y, system, modulation, **link):
    return sx.STPGDetector(2, "layered", modulation=modulation, snr_range=(5, 12)).llr(y, system, **link)


def training(schedule, **settings):
    sx.train(sx.STPGDetector(2, schedule), SIGNATURE, 8, batches=1, batch_size=8, **settings)


def simulation():
    for system, fading in ((SIGNATURE, "rayleigh-user"), (CODEBOOK, "rayleigh"), (CODEBOOK, None)):
        sx.simulate(system, "bp", 8, fading=fading, max_bits=500, progress=False)


def coded_link():
    link = sx.CodedLink(SIGNATURE, sx.LDPC.generate(16))
    y = sx.transmit(SIGNATURE, bits=link.encode(torch.ones(2, SIGNATURE.users, 8)), snr_db=3, seed=0)[1]
    link.decode(y, passes=3, snr_db=3, iterations=2)


SIGNATURES = [(SIGNATURE, None), (COMPLEX, "qpsk"), (SIGNATURE, "4pam")]
ALL_SYSTEMS = [*SIGNATURES, (CODEBOOK, None)]
PATHS = {
    "transmit": partial(detections, lambda y, *_, **__: y, ALL_SYSTEMS),
    "stpg": partial(detections, partial(sx.stpg_detect, gamma=[0.02] * 2, alpha=2, balance=True), SIGNATURES),
    "the module's LLRs": partial(detections, module_llrs, SIGNATURES),
    "bp": partial(
        detections, partial(sx.bp_detect, iterations=2), [(SIGNATURE, None), (COMPLEX, "qpsk"), (CODEBOOK, None)]
    ),
    "ep": partial(detections, without_gradient(sx.ep_detect), ALL_SYSTEMS),
    "lmmse": partial(detections, without_gradient(sx.lmmse_detect), SIGNATURES),
    "the paper's joint learning": partial(training, "flooding", learn_signature="paper"),
    "signature design": partial(training, "layered", learn_signature="design", fading="rayleigh-user"),
    "simulation": simulation,
    "a coded link": coded_link,
}


@pytest.mark.usefixtures("brief_validation")
@pytest.mark.filterwarnings("ignore:training made the detector worse")
@pytest.mark.parametrize("path", [pytest.param(name, marks=[pytest.mark.slow] * ("design" in name)) for name in PATHS])
def test_no_listed_op_is_used(path):
    with Trace() as trace:
        PATHS[path]()
    assert trace.own_ops
    assert sorted(trace.offenders) == []


@pytest.mark.parametrize(
    "offend",
    [
        lambda x, at: x.index_select(0, at).sum().backward(),
        lambda x, at: x.gather(0, at).sum().backward(),
        lambda x, at: x.repeat_interleave(at).sum().backward(),
        lambda x, at: x.index_put((at,), x),
        lambda x, at: x.cumsum(0),
    ],
)
def test_the_trace_sees_listed_ops_also_in_gradients(offend):
    with Trace() as trace:
        offend(torch.ones(2, requires_grad=True), torch.tensor([1, 1]))
    assert trace.offenders
