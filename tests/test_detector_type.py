"""Every way of naming or wrapping a detector means the same in `simulate`, `detect` and `CodedLink.decode`."""

import warnings
from functools import partial

import pytest
import torch

import scdma_ext as sx
from codes import random_bits
from runs import simulate
from scdma_ext._detector.outputs import cannot_be_llrs

pytestmark = pytest.mark.filterwarnings("error")

SIGNATURE, CODE, SNR_DB = sx.Signature.peg(24, 20, 6), sx.LDPC.generate(96), 7
LINK, NETWORK = sx.CodedLink(SIGNATURE, CODE), sx.STPGDetector(8, "layered")
BITS = random_bits(8, 24, CODE.k)
Y = sx.transmit(SIGNATURE, bits=LINK.encode(BITS), snr_db=SNR_DB, seed=0)[1]


def decode(detector, passes=4, **keywords):
    return LINK.decode(Y, detector, passes, **{"snr_db": SNR_DB} | keywords)


def detect(detector, passes=4, **keywords):
    return sx.detect(Y, SIGNATURE, detector, code=CODE, passes=passes, **{"snr_db": SNR_DB} | keywords).llr


def simulated(detector, passes=4):
    return simulate(SIGNATURE, {"mine": detector}, 4, code=CODE, passes=passes, max_bits=8000)


class Wrapper(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.inner = NETWORK

    def forward(self, y, system, **link):
        return self.inner(y, system, **link)


class WrapperWithLlrs(Wrapper):
    def llr(self, y, system, **link):
        return self.inner.llr(y, system, **link)


class Named(partial):
    """Python flattens nested partials only if they are plain."""


SAME_AS_THE_NETWORK = {
    "partial": partial(NETWORK, allow_half=False),
    "nested partial": partial(Named(NETWORK), allow_half=False),
    "forward": NETWORK.forward,
    "__call__": partial(NETWORK.__call__, allow_half=False),
    "DataParallel": torch.nn.DataParallel(NETWORK) if not torch.cuda.is_available() else NETWORK,
    "llr": NETWORK.llr,
    "partial of llr": partial(NETWORK.llr, allow_half=False),
    "lambda of llr": lambda y, system, **link: NETWORK.llr(y, system, **link),
    "module with llr": WrapperWithLlrs(),
    "partial of a module with llr": partial(WrapperWithLlrs(), allow_half=False),
}
WITHOUT_LLRS = {
    "lambda": lambda y, system, **link: NETWORK(y, system, **link),
    "module": Wrapper(),
    "op": partial(sx.stpg_detect, gamma=[0.1] * 8, alpha=2.0),
    "decisions": lambda y, system, **link: sx.bp_detect(y, system, **link).sign(),
    "probabilities": lambda y, system, **link: sx.bp_detect(y, system, **link).sigmoid(),
}


@pytest.mark.parametrize("name", SAME_AS_THE_NETWORK)
def test_what_can_be_unwrapped_gives_the_networks_llrs(name):
    expected = decode(NETWORK)
    assert torch.equal(expected < 0, BITS == 1)
    assert torch.equal(decode(SAME_AS_THE_NETWORK[name]), expected)
    assert torch.equal(detect(SAME_AS_THE_NETWORK[name]), expected)
    assert simulated(SAME_AS_THE_NETWORK[name]) == simulated(NETWORK)


def test_a_network_in_16_bits_decodes():
    assert ((decode(partial(NETWORK, allow_half=True)) < 0) != BITS).any(dim=-1).float().mean() < 0.02


@pytest.mark.parametrize("name", WITHOUT_LLRS)
def test_what_is_no_llr_is_never_decoded_in_silence(name):
    for call in decode, detect:
        with pytest.warns(RuntimeWarning) as caught:
            call(WITHOUT_LLRS[name])
        assert "not LLRs" in str(caught[0].message)
        assert "call its method llr" in str(caught[0].message)
        assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="a decoder needs LLRs"):
        simulated(WITHOUT_LLRS[name])


def test_soft_symbols_with_a_small_factor_are_noticed():
    with pytest.warns(RuntimeWarning, match="not LLRs"):
        decode(lambda y, system, **link: 1.01 * NETWORK(y, system, **link))


def test_soft_symbols_are_noticed_where_a_fifth_of_them_are_wrong():
    with pytest.warns(RuntimeWarning, match="not LLRs"):
        simulate(SIGNATURE, lambda y, system, **link: torch.tanh(y @ system.to_dense()), -2, code=CODE, max_bits=1000)


@pytest.mark.parametrize("snr_db", [-40, -20, -12, -8, -4, 0, 10, 40])
@pytest.mark.parametrize("frames", [1, 3, 500])
def test_true_llrs_are_never_doubted(snr_db, frames):
    for seed in range(20):
        y = sx.transmit(SIGNATURE, frames, snr_db=snr_db, seed=seed)[1]
        assert not cannot_be_llrs(sx.bp_detect(y, SIGNATURE, snr_db=snr_db, iterations=2))


@pytest.mark.parametrize(
    ("name", "settings", "callable_"),
    [
        ("bp", {"iterations": 3}, partial(sx.bp_detect, iterations=3)),
        ("bp", {"iterations": 3, "schedule": "layered"}, partial(sx.bp_detect, iterations=3, schedule="layered")),
        ("ep", {}, sx.ep_detect),
        ("stpg-layered", {"iterations": 8}, NETWORK),
    ],
)
def test_a_name_is_its_function(name, settings, callable_):
    assert torch.equal(decode(name, **settings), decode(callable_))
    assert torch.equal(detect(name, **settings), decode(callable_))


@pytest.mark.parametrize(
    ("detector", "passes", "message"),
    [
        ("pg", 1, "gives no LLRs"),
        ("lmmse", 2, "takes no prior"),
        (sx.lmmse_detect, 2, "no argument prior"),
        (lambda y, system, snr_db: sx.bp_detect(y, system, snr_db=snr_db), 2, "no argument prior"),
        (sx.STPGDetector(3, modulation="qpsk"), 1, "is for qpsk, but the frames are bpsk"),
    ],
)
def test_every_entry_refuses_alike(detector, passes, message):
    for call in decode, partial(detect, modulation="bpsk"), simulated:
        with pytest.raises(ValueError, match=message):
            call(detector, passes)


def test_a_partials_keyword_that_is_overridden_is_warned_of_and_a_lambda_shows_the_mismatch():
    mismatched, run = partial(sx.bp_detect, snr_db=0), partial(simulate, SIGNATURE, snr_db=[9, 10], max_bits=2e4)
    for call in decode, detect, run:
        with pytest.warns(RuntimeWarning, match="fixes snr_db=0 .* overridden") as caught:
            call(mismatched)
        assert len(caught) == 1
    advised = eval(str(caught[0].message).split("your own: ")[1], {"detector": sx.bp_detect, "value": 0})
    with warnings.catch_warnings(action="ignore"):
        assert run(advised)[0].ber > 3 * run("bp")[0].ber


@pytest.mark.parametrize(
    ("fixed", "settings"),
    [
        ({"edge_gains": torch.ones(120)}, {"fading": "rayleigh"}),
        ({"modulation": "16qam"}, {"modulation": "qpsk"}),
        ({"antennas": 3}, {"channel": sx.Channel(antennas=2)}),
        ({"prior": torch.zeros(24)}, {"code": CODE, "passes": 2}),
    ],
)
def test_so_is_any_other_keyword_of_the_link(fixed, settings):
    with pytest.warns(RuntimeWarning, match=f"fixes {next(iter(fixed))}"):
        simulate(SIGNATURE, partial(sx.bp_detect, iterations=3, **fixed), 9, max_bits=100, **settings)


def test_a_keyword_that_agrees_or_is_given_once_is_no_override():
    expected = decode(sx.bp_detect)
    assert torch.equal(decode(partial(sx.bp_detect, snr_db=SNR_DB)), expected)
    assert torch.equal(LINK.decode(Y, partial(sx.bp_detect, snr_db=SNR_DB), 4), expected)
    assert torch.equal(sx.detect(Y, SIGNATURE, partial(sx.bp_detect, snr_db=SNR_DB), code=CODE, passes=4).llr, expected)
    assert simulate(SIGNATURE, partial(sx.bp_detect, snr_db=9, modulation="qpsk"), 9, modulation="qpsk", max_bits=100)


class Subclass(sx.STPGDetector):
    def louder(self, *arguments, **keywords):
        return 1.1 * self.llr(*arguments, **keywords)


class WithALayerCalledLlr(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.llr = torch.nn.Identity()

    def forward(self, y, system, **link):
        return self.llr(sx.bp_detect(y, system, **link))


class WithAHelperCalledForward:
    def forward(self, y):
        return y

    def __call__(self, y, system, snr_db, prior=None):
        return sx.bp_detect(self.forward(y), system, snr_db=snr_db, prior=prior)


@pytest.mark.parametrize(
    "detector",
    [
        Subclass(8, "layered").louder,
        partial(WithALayerCalledLlr(), iterations=5),
        WithALayerCalledLlr().forward,
        WithAHelperCalledForward(),
    ],
)
def test_what_only_looks_like_a_wrapper_is_called_as_it_is(detector):
    assert ((decode(detector) < 0) != BITS).float().mean() < 0.002
    assert torch.equal(detect(detector), decode(detector))
    assert simulated(detector)


@pytest.mark.parametrize(
    "level", [{"snr_db": 8}, {"noise_var": torch.tensor(0.3)}, {"snr_db": 8.0, "user_gains": None}]
)
def test_a_link_passes_constants_on_as_they_are(level):
    def mine(y, system, **link):
        assert link.keys() == level.keys()
        assert all(link[name] is level[name] for name in link)
        return sx.bp_detect(y, system, **link)

    assert LINK.decode(Y, mine, **level).shape == BITS.shape


def test_none_removes_a_partials_noise_level():
    with pytest.warns(RuntimeWarning, match="fixes noise_var=3"):
        assert torch.equal(decode(partial(sx.bp_detect, noise_var=3), noise_var=None), decode(sx.bp_detect))


def test_detect_refuses_llrs_that_leave_out_the_prior():
    with pytest.raises(ValueError, match="do not include the prior"):
        detect(lambda y, system, prior=None, **link: sx.bp_detect(y, system, **link))
