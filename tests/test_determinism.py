"""No path uses an op that `torch.use_deterministic_algorithms` lists for CUDA. The CPU dispatches the same ops.

Sending and detecting must also repeat bit for bit on another number of threads, with every gradient that they have.
"""

from functools import partial

import pytest
import torch

import scdma_ext as sx
from cases import generator, randn
from tracing import Trace

SIGNATURE = sx.Signature.gallager(12, 10, 6)
COMPLEX = sx.Signature.gallager(6, 4, 3, weights="phases")
CODEBOOK = sx.Codebook.from_dense(COMPLEX.to_dense()[:, None] * torch.tensor([1, 1j, -1j, -1])[:, None])
FRAMES = 35  # several tiles, so that threads share them


def uniform(*shape, low, high):
    return (low + (high - low) * torch.rand(shape, generator=generator(0))).requires_grad_()


def links(systems):
    """Each system with each kind of gain and noise level. Every tensor requires a gradient."""
    for system, modulation in systems:
        for gains, antennas in ((None, 1), ("user_gains", 1), ("edge_gains", 1), ("user_gains", 2)):
            values = system.values.clone().requires_grad_()
            link = {"modulation": modulation} | ({"antennas": antennas} if antennas > 1 else {})
            if gains == "edge_gains":
                link["noise_var"] = uniform(system.chips, low=0.5, high=1)
            else:
                link["snr_db"] = torch.tensor(9.0, requires_grad=True)
            if gains:
                count = system.users if gains == "user_gains" else len(values)
                shape = (FRAMES, *[antennas] * (antennas > 1), count)
                link[gains] = randn(*shape, dtype=torch.float32, is_complex=values.is_complex()).requires_grad_()
            yield system.with_values(values), link


def with_gradients(output, system, link, *more_inputs):
    """The output and its gradient in every input. Fails if one of them is missing or zero."""
    inputs = [system.values, *filter(torch.is_tensor, link.values()), *more_inputs]
    gradients = torch.autograd.grad(output, inputs, randn(*output.shape, dtype=output.dtype))
    assert all(gradient.any() for gradient in gradients)
    return [output, *gradients]


def without_gradients(output):
    with pytest.raises(NotImplementedError, match="gradient"):  # an op that gains one must have it checked here
        output.abs().sum().backward()
    return [output]


def sending(system, link):
    return with_gradients(sx.transmit(system, FRAMES, seed=0, **link)[1], system, link)


def received(system, link):
    """Samples and a prior. Both are leaves, so no gradient reaches the system or the link through `transmit`."""
    with torch.no_grad():
        x, y = sx.transmit(system, FRAMES, seed=0, **link)
    bits = sx.to_bits(x, system if isinstance(system, sx.Codebook) else link["modulation"])
    return y.requires_grad_(), uniform(*bits.shape, low=-1, high=1)


def stpg(system, link):
    y, prior = received(system, link)
    steps = uniform(2, low=0.01, high=0.03), uniform(2, low=1, high=2)
    detect = partial(sx.stpg_detect, y, system, *steps, balance=True, **link)
    return with_gradients(detect(), system, link, y, *steps) + without_gradients(detect(prior=prior))


def module_llrs(system, link):
    y, _ = received(system, link)
    detector = sx.STPGDetector(2, "layered", modulation=link["modulation"], snr_range=(5, 12))
    return with_gradients(detector.llr(y, system, **link), system, link, y, *detector.parameters())


def bp(system, link):
    y, prior = received(system, link)
    return with_gradients(sx.bp_detect(y, system, iterations=2, prior=prior, **link), system, link, y, prior)


def ep(system, link):
    y, prior = received(system, link)
    return without_gradients(sx.ep_detect(y, system, prior=prior, **link))


def lmmse(system, link):
    return without_gradients(sx.lmmse_detect(received(system, link)[0], system, **link))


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
CALLS = {
    "transmit": (sending, ALL_SYSTEMS),
    "stpg": (stpg, SIGNATURES),
    "the module's LLRs": (module_llrs, SIGNATURES),
    "bp": (bp, [(SIGNATURE, None), (COMPLEX, "qpsk"), (CODEBOOK, None)]),
    "ep": (ep, ALL_SYSTEMS),
    "lmmse": (lmmse, SIGNATURES),
}
PATHS = {
    "the paper's joint learning": partial(training, "flooding", learn_signature="paper"),
    "signature design": partial(training, "layered", learn_signature="design", fading="rayleigh-user"),
    "simulation": simulation,
    "a coded link": coded_link,
}


def results_on(threads, call, systems):
    torch.set_num_threads(threads)
    return [call(system, link) for system, link in links(systems)]


@pytest.mark.parametrize("name", CALLS)
def test_results_and_gradients_repeat_and_use_no_listed_op(name):
    with Trace() as trace:
        first = results_on(1, *CALLS[name])
    assert trace.own_ops
    assert sorted(trace.offenders) == []
    torch.testing.assert_close(results_on(3, *CALLS[name]), first, rtol=0, atol=0)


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
