"""No tensor that requires a gradient loses it in silence, anywhere in the public interface.

Each real argument of each call is replaced in turn by a tensor that is differentiated. Then the derivative must agree
with a finite difference, or else there must be an error or a warning.
"""

import inspect
import re
import warnings
from functools import partial

import pytest
import torch
from torch.autograd import forward_ad

import scdma_ext as sx
from cases import randn

SIGNATURE = sx.Signature.peg(5, 4, 3).to(torch.float64)
PHASES = sx.Signature.peg(5, 4, 3, weights="phases").to(torch.float64)
BOOK, CODE = sx.Codebook.built_in("4x6").to(torch.float64), sx.LDPC.generate(6)
CODED, CHANNEL = sx.CodedLink(SIGNATURE, CODE), sx.Channel("rayleigh")
PAPERS, SCALED = sx.STPGDetector(2).double(), sx.STPGDetector(2, "layered", snr_range=(0, 9)).double()
for module in (PAPERS, SCALED):
    module.requires_grad_(False)  # so that calls are simple enough to be remembered
Y, COMPLEX_Y, PRIOR = randn(2, 4), randn(2, 4, is_complex=True), randn(2, 5, seed=1)
BITS = (randn(2, 6, 2) > 0).double()
POINTS = [sx.Point.from_counts("a", snr_db=snr, bits=10**6, bit_errors=10 ** (5 - snr)) for snr in range(3)]

LINKS = [
    {"snr_db": 3.0},
    {"noise_var": 0.5},
    {"snr_db": randn(2), "user_gains": randn(2, 5, seed=2)},
    {"noise_var": randn(2, 4).exp(), "edge_gains": randn(2, 12, seed=3)},
]
FADED = {"snr_db": 3.0, "edge_gains": randn(2, 12, seed=3, is_complex=True)}
PRODUCTS = [{}, {"user_gains": PRIOR}, {"edge_gains": FADED["edge_gains"]}]
STEPS = {"gamma": [0.1, 0.2], "alpha": 1.5}
VARIATIONS = {"initial": PRIOR.tanh(), "momentum": [0.2, 0.3], "user_steps": PRIOR[0].exp()}


def detections(system="system", **own):
    """The arguments of a detector, over all kinds of link."""
    plain = [{"y": Y, system: SIGNATURE, **link, **own} for link in LINKS]
    return [*plain, {"y": COMPLEX_Y, system: PHASES, **FADED, **own}]


def with_books(**own):
    return [*detections(**own), {"y": COMPLEX_Y, "system": BOOK, **FADED, **own}, detections(**own, prior=PRIOR)[0]]


STPG = [
    *detections("signature", **STEPS, balance=True),
    *detections("signature", **STEPS, allow_half=True)[:2],
    detections("signature", **STEPS, prior=PRIOR)[0],
    *detections("signature", **STEPS, **VARIATIONS, allow_half=True)[::4],
]
BP = [*with_books(iterations=2, damping=0.3), detections(iterations=2, damping=[0.2, 0.3])[0]]
MODULE = [*detections("signature"), detections("signature", prior=PRIOR)[0]]
BLOCK = {"y": randn(6, 4), "snr_db": 3.0, "user_gains": randn(6, 5), "damping": 0.2}
DECODING = {"rule": "min-sum", "scale": 0.7}
SIMULATION = {"system": SIGNATURE, "detectors": "bp", "max_bits": 100.0, "progress": False}


def fading_by(gain):
    channel = sx.Channel(lambda system, frames, antennas, seed: gain * torch.ones(frames, antennas, 12))
    return channel.draw(SIGNATURE, 2, seed=0)


def trained(signature, snr_db, learning_rate):
    detector = sx.STPGDetector(1).double()
    sx.train(detector, signature, snr_db, learning_rate=learning_rate, batches=1, batch_size=2)
    return detector.state_dict()


def of_system(method):
    return lambda system, **arguments: getattr(system, method)(**arguments)


# Each public name, with a function that calls it and the keywords of some calls.
CALLS = {
    "stpg_detect": (sx.stpg_detect, STPG),
    "bp_detect": (sx.bp_detect, BP),
    "ep_detect": (sx.ep_detect, with_books(iterations=2, damping=0.3)),
    "lmmse_detect": (sx.lmmse_detect, detections("signature")),
    "reference.stpg_detect": (sx.reference.stpg_detect, STPG),
    "reference.bp_detect": (sx.reference.bp_detect, BP),
    "reference.ep_detect": (sx.reference.ep_detect, with_books(iterations=2, damping=0.3)),
    "reference.lmmse_detect": (sx.reference.lmmse_detect, detections("signature")),
    "reference.ldpc_decode": (sx.reference.ldpc_decode, [{"llr": randn(2, 6), "code": CODE, **DECODING}]),
    "reference.matvec": (sx.reference.matvec, [{"x": PRIOR, "signature": PHASES, **gains} for gains in PRODUCTS]),
    "reference.rmatvec": (sx.reference.rmatvec, [{"r": Y, "signature": PHASES, **gains} for gains in PRODUCTS]),
    "detect": (sx.detect, [*with_books(damping=0.3), {"system": SIGNATURE, "code": CODE, **BLOCK}]),
    "detect with a partial": (
        lambda damping: sx.detect(Y, SIGNATURE, partial(sx.bp_detect, damping=damping), snr_db=3),
        [{"damping": 0.3}],
    ),
    "transmit": (
        partial(sx.transmit, seed=0),
        [
            *({"system": SIGNATURE, "batch_size": 2, **link} for link in LINKS),
            {"system": BOOK, "bits": BITS, **FADED},
            {"system": BOOK, "batch_size": 2, "noise_var": 0.5},
            {"system": PHASES, "batch_size": 2, **FADED},
        ],
    ),
    "Signature.from_dense": (
        lambda matrix: sx.Signature.from_dense(matrix).values,
        [{"matrix": Y}, {"matrix": [[1.0, 2.0]]}],
    ),
    "Signature.from_edges": (
        lambda values: sx.Signature.from_edges([1, 0], [0, 1], values, users=2, chips=2),
        [{"values": [1.0, 2.0]}],
    ),
    "Signature.matvec": (of_system("matvec"), [{"x": PRIOR, "system": PHASES, **gains} for gains in PRODUCTS]),
    "Signature.rmatvec": (of_system("rmatvec"), [{"r": Y, "system": PHASES, **gains} for gains in PRODUCTS]),
    "Signature.with_values": (SIGNATURE.with_values, [{"values": randn(12)}]),
    "Signature.to": (of_system("to"), [{"system": SIGNATURE, "target": torch.complex128}]),
    "Signature.to_dense": (of_system("to_dense"), [{"system": SIGNATURE}]),
    "Codebook.from_dense": (sx.Codebook.from_dense, [{"codewords": randn(2, 2, 2)}]),
    "Codebook.with_values": (BOOK.with_values, [{"values": randn(12, 4)}]),
    "Codebook.to": (of_system("to"), [{"system": BOOK, "target": "cpu"}]),
    "Codebook.to_dense": (of_system("to_dense"), [{"system": BOOK}]),
    "Codebook.minimum_distance": (of_system("minimum_distance"), [{"system": BOOK}]),
    "Codebook.minimum_product_distance": (of_system("minimum_product_distance"), [{"system": BOOK}]),
    "Channel": (
        lambda **settings: sx.Channel("rayleigh", **settings).draw(SIGNATURE, 2, seed=0),
        [{"rician_k": 2.0, "estimate_error": 0.1, "powers_db": [0.0, 1.0, 2.0, 3.0, 4.0]}],
    ),
    "Channel.draw": (fading_by, [{"gain": 1.0}]),
    "Channel.ebn0_db": (partial(CHANNEL.ebn0_db, SIGNATURE), [{"snr_db": 3.0, "rate": 0.5}]),
    "Channel.snr_db": (partial(CHANNEL.snr_db, SIGNATURE), [{"ebn0_db": 3.0, "rate": 0.5}]),
    "Channel.single_user_ber": (CHANNEL.single_user_ber, [{"system": SIGNATURE, "snr_db": 3.0}]),
    "LDPC": (sx.LDPC, [{"matrix": torch.ones(1, 3, dtype=torch.float64)}]),
    "LDPC.generate": (partial(sx.LDPC.generate, 8), [{"rate": 0.5}]),
    "LDPC.encode": (CODE.encode, [{"bits": BITS[0, :3, 0]}]),
    "LDPC.decode": (CODE.decode, [{"llr": randn(2, 6), **DECODING}]),
    "LDPC.with_decoder": (CODE.with_decoder, [DECODING]),
    "CodedLink": (lambda system: sx.CodedLink(system, CODE).decode(**BLOCK), [{"system": SIGNATURE}]),
    "CodedLink.with_system": (lambda system: CODED.with_system(system).decode(**BLOCK), [{"system": SIGNATURE}]),
    "CodedLink.encode": (CODED.encode, [{"bits": torch.ones(5, 3, dtype=torch.float64)}]),
    "CodedLink.decode": (CODED.decode, [BLOCK]),
    "CodedLink.receive": (CODED.receive, [BLOCK]),
    "STPGDetector": (lambda snr_range: sx.STPGDetector(snr_range=snr_range).config(), [{"snr_range": [0.0, 9.0]}]),
    "STPGDetector.forward": (SCALED, MODULE),
    "STPGDetector.forward, the paper's": (PAPERS, MODULE),
    "STPGDetector.llr": (SCALED.llr, MODULE),
    "STPGDetector.steps": (SCALED.steps, [{"signature": SIGNATURE, **link} for link in LINKS]),
    "train": (trained, [{"signature": SIGNATURE, "snr_db": 3.0, "learning_rate": 0.01}]),
    "design_codebook": (
        partial(sx.design_codebook, progress=False),
        [{"book": sx.Codebook.from_dense(randn(1, 2, 2)), "effort": 0.002}],
    ),
}
# These give counts, decisions, files or figures, in which nobody can expect a gradient.
NOT_NUMERIC = (
    """simulate to_bits Point Point.from_counts plot gains_db Signature.save Codebook.save STPGDetector.save"""
)
WITHOUT_REAL_ARGUMENTS = """build_info load_model load_results Signature Signature.gallager Signature.near_regular
Signature.peg Signature.load Codebook Codebook.load Codebook.built_in LDPC.load LDPC.to CodedLink.record
STPGDetector.load STPGDetector.config STPGDetector.extra_repr"""


def public_callables():
    for name in sx.__all__:
        thing = getattr(sx, name)
        if callable(thing):
            yield name, thing
        if inspect.isclass(thing) or inspect.ismodule(thing):
            for member in set(dir(thing)) - (
                set(dir(torch.nn.Module)) - set(vars(thing)) if thing is sx.STPGDetector else set()
            ):
                if not member.startswith("_") and callable(getattr(thing, member)):
                    yield f"{name}.{member}", getattr(thing, member)


def test_the_calls_cover_the_interface():
    public = dict(public_callables())
    assert set(public) - set(CALLS) == {*NOT_NUMERIC.split(), *WITHOUT_REAL_ARGUMENTS.split()}
    untried = {
        f"{name}({argument})"
        for name in set(public) & set(CALLS)
        for argument, parameter in inspect.signature(public[name]).parameters.items()
        if re.search("float|Tensor", str(parameter.annotation))
        and not any(argument in keywords for keywords in CALLS[name][1])
    }
    # A fading function, a detector and `progress` are functions. `ebn0_db` is for an objective that takes minutes.
    assert {name for name in untried if not re.search(r"\((fading|detector|progress)\)", name)} == {
        "design_codebook(ebn0_db)"
    }


def is_real(value):
    if isinstance(value, list):
        return all(map(is_real, value))
    return isinstance(value, float | sx.Signature | sx.Codebook) or torch.is_tensor(value)


def forms_of(value):
    """The value as a tensor, and the ways to put such a tensor in its place."""
    if isinstance(value, sx.Signature | sx.Codebook):
        return value.values, [value.with_values]
    tensor = value if torch.is_tensor(value) else torch.tensor(value, dtype=torch.float64)
    return tensor, [lambda tensor: tensor, *[list] * isinstance(value, list)]


def total(result):
    """A real number that depends on all numbers in a result."""
    if isinstance(result, sx.Signature | sx.Codebook):
        result = result.values
    if isinstance(result, dict | tuple | list):
        return sum(map(total, result.values() if isinstance(result, dict) else result), torch.zeros(()).double())
    if isinstance(result, float):
        result = torch.tensor(result, dtype=torch.float64)
    if not torch.is_tensor(result):
        return torch.zeros(()).double()
    return (result * randn(*result.shape, seed=4, is_complex=True)).real.sum()


def backward(loss_of, tensor, direction):
    tensor = tensor.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(loss_of(tensor) + 0 * tensor.real.sum(), tensor)  # as one term of a loss
    return (gradient.conj() * direction).real.sum()


def forward(loss_of, tensor, direction):
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(loss_of(forward_ad.make_dual(tensor.clone(), direction))).tangent
    return 0.0 if tangent is None else tangent


def is_silently_lost(differentiate, loss_of, tensor):
    direction = randn(*tensor.shape, seed=5, is_complex=tensor.is_complex())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loss_of(tensor)  # the call is valid, and whatever can be remembered of it now is
        warnings.filterwarnings("error", ".* requires a gradient, but gets none")
        try:
            slope = differentiate(loss_of, tensor, direction)
        except (RuntimeWarning, RuntimeError) as error:
            if not re.search("gradient|requires grad|forward.mode|jvp", str(error)):
                raise
            return False
        change = (loss_of(tensor + 1e-6 * direction) - loss_of(tensor - 1e-6 * direction)) / 2e-6
    return float(slope) != pytest.approx(float(change), rel=1e-4, abs=1e-7)


@pytest.mark.usefixtures("brief_validation")
@pytest.mark.parametrize("differentiate", [backward, pytest.param(forward, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CALLS)
def test_a_gradient_flows_or_its_loss_is_told(name, differentiate):
    function, calls = CALLS[name]
    lost = set()
    for keywords in calls:
        for argument in (argument for argument, value in keywords.items() if is_real(value)):
            tensor, forms = forms_of(keywords[argument])
            for form in forms:

                def loss_of(tensor, keywords=keywords, argument=argument, form=form):
                    return total(function(**keywords | {argument: form(tensor)}))

                if is_silently_lost(differentiate, loss_of, tensor):
                    lost.add(argument)
    assert not lost


@pytest.mark.parametrize("differentiate", [backward, forward])
@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_the_check_sees_a_gradient_that_is_lost_in_part(differentiate):
    assert is_silently_lost(differentiate, lambda tensor: (tensor * tensor.detach()).sum(), Y)
    assert not is_silently_lost(differentiate, lambda tensor: (tensor * tensor).sum(), Y)


@pytest.mark.parametrize("link", [{"modulation": "8psk"}, {"modulation": "16qam", **FADED}, FADED])
def test_sent_bits_have_the_gradient_of_their_symbols(link):
    """A straight-through estimator needs it. Bits must be 0 or 1, so there is no finite difference."""
    shape = {"8psk": (2, 5, 3), "16qam": (2, 5, 4), None: (2, 5)}[link.get("modulation")]
    bits = (randn(*shape) > 0).double().requires_grad_()
    x, y = sx.transmit(SIGNATURE, bits=bits, seed=0, **link | {"snr_db": None, "noise_var": 1.0})
    expected = SIGNATURE.matvec(x, edge_gains=link.get("edge_gains"))
    torch.testing.assert_close(*(torch.autograd.grad(total(each), bits, retain_graph=True) for each in (y, expected)))


@pytest.mark.filterwarnings("error:.*gradient")
@pytest.mark.usefixtures("brief_validation")
def test_counting_errors_needs_no_gradient_and_gets_no_warning():
    gain, signature = (
        torch.ones((), requires_grad=True),
        SIGNATURE.with_values(SIGNATURE.values.clone().requires_grad_()),
    )
    channel = sx.Channel(lambda system, frames, antennas, seed: gain * torch.ones(frames, antennas, 12))
    for more in ({}, {"channel": channel}, {"code": CODE}):
        assert sx.simulate(**SIMULATION | {"system": signature, "snr_db": 3} | more)[0].bits
    assert not sx.detect(Y, SIGNATURE, sx.STPGDetector(2).double(), snr_db=0).llr.requires_grad
