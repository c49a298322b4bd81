"""A user's program, written against release 0.2.0. It uses all that this release added to the manual.

Each part yields named results, and runs in an empty folder. Never adapt a part to a later release: that the
program runs unchanged is the test. What depends on the default damping, on a design or on the training of a scaled
detector may come to be better, and is recorded only as good or not.
"""

import copy
import csv
import dataclasses
import gzip
import json
import math
import pickle
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.sparse
import torch
from matplotlib.figure import Figure

import scdma_ext as sx
from release.program import (
    codebook,
    counts,
    error_rate,
    exit_status,
    hashed,
    part_of,
    saved_points,
    scdma,
    sketch,
    tiny,
    wave,
)

SHIPPED = ("4x6", "4x6-distance", "4x6-unequal", "4x6-uplink", "4x6-downlink", "4x6x8", "5x10")
NEW_FIELDS = (
    *("symbols", "symbol_errors", "ser", "ser_low", "ser_high", "user_ber"),
    *("codewords", "codeword_errors", "bler", "bler_low", "bler_high"),
)
SHIFTS = "0 2 -1 1\n3 -1 0 4\n"
BP = {"iterations": 2, "damping": 0.25}
BY_BP = "--iterations 2 --damping 0.25"
MACHINE = "--device cpu --threads 1 --quiet"

PARTS = {}
SLOW = {"long_codes", "compiled", "designs", "simulate_command", "train_and_design_commands"}
part = partial(part_of, PARTS)


def blocked(share):
    """A user's own fading: Rayleigh, but in this share of the frames a user is 20 dB weaker."""

    def fading(system, frames, antennas, seed):
        random = np.random.RandomState(seed)  # NumPy never changes this generator's numbers
        shape = (frames, antennas, 1, system.users)
        gains = (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / 2**0.5
        return np.where(random.random_sample(shape) < share, 0.1 * gains, gains)

    return fading


def by_edge(system, frames, antennas, seed):
    """A user's own fading that returns a real tensor."""
    return torch.from_numpy(np.random.RandomState(seed).uniform(0.5, 1.5, (frames, antennas, len(system.values))))


class Repetition:
    """A user's own code, which sends each bit twice. `returns` chooses among the forms that a decoder may have."""

    n, k = 12, 6

    def __init__(self, iterations=3, returns="posterior"):
        self.iterations, self.returns = iterations, returns

    def encode(self, bits):
        return torch.cat([bits, bits], dim=1)

    def decode(self, llr):
        posterior = llr + (1 - 0.5**self.iterations) * llr.roll(self.k, dims=1)  # tends to the sum of both copies
        information = posterior[:, : self.k]
        return {
            "posterior": posterior,
            "tuple": (posterior, information),
            "information": information,
            "information bits": (information < 0).float(),
            "decisions": (posterior < 0).float(),
        }[self.returns]


class WholeNumbers(Repetition):
    def encode(self, bits):
        return torch.cat([bits, bits ^ 0], dim=1)  # fails on floats


def small_mask():
    return sx.Signature.from_dense([[1, 1, 0], [1, 0, 1], [0, 1, 1]])


def all_counts(point):
    point = point if isinstance(point, dict) else vars(point)
    errors = [None if point[name] is None else float(point[name]) for name in ("symbol_errors", "codeword_errors")]
    return [*counts(point), point["symbols"], point["codewords"], float(point["frame_errors"]), *errors]


def described(keywords):
    return {name: sketch(value) if torch.is_tensor(value) else value for name, value in sorted(keywords.items())}


def simulate(system, detectors, snr_db=None, max_bits=3000, **settings):
    return sx.simulate(system, detectors, snr_db, min_errors=10**6, max_bits=max_bits, progress=False, **settings)


def channels():
    yield "awgn", sx.Channel()
    for fading in ("rayleigh", "rayleigh-user", "rayleigh-chip", "rayleigh-flat"):
        yield fading, sx.Channel(fading)
        yield f"{fading} with all", sx.Channel(fading, 2, 1.5, 0.05, [0, -3], "qpsk")
    yield "antennas", sx.Channel(antennas=3, modulation="8psk")
    yield "powers", sx.Channel(powers_db=(0, -3, 2), modulation="4pam")
    yield "estimates", sx.Channel(estimate_error=0.1)
    yield "rician", sx.Channel(fading="rayleigh", rician_k=4.0)
    yield "own", sx.Channel(blocked(0.3), antennas=2)
    yield "own by edge", sx.Channel(by_edge, estimate_error=0.1, powers_db=[0, -3])


def links(is_complex):
    """The new forms of gains and noise levels, for 3 frames of 6 users on 4 chips."""
    gains = partial(wave, is_complex=is_complex)
    yield "plain", {"snr_db": 6}
    yield "snr by frame", {"snr_db": 6 + 3 * wave(3)}
    yield "noise by chip", {"noise_var": 1 + wave(4) / 2}
    yield "noise by frame", {"noise_var": 1 + wave(3, 1) / 2, "user_gains": gains(6)}
    yield "antennas", {"noise_var": 1 + wave(2, 1) / 2, "antennas": 2}
    yield "one antenna", {"snr_db": 6, "antennas": 1, "edge_gains": gains(3, 1, 12)}
    yield "users", {"snr_db": 6, "antennas": 2, "user_gains": gains(3, 2, 6)}
    yield "matrix", {"snr_db": 6, "edge_gains": gains(3, 4, 6)}
    yield "matrices", {"snr_db": 6, "antennas": 2, "edge_gains": gains(3, 2, 4, 6)}


def systems():
    yield "bpsk", tiny(), {}, (3, 6)
    yield "4pam", tiny(), {"modulation": "4pam"}, (3, 6, 2)
    yield "qpsk", tiny("phases"), {"modulation": "qpsk"}, (3, 6, 2)
    yield "8psk", tiny("phases"), {"modulation": "8psk"}, (3, 6, 3)
    yield "codebook", codebook(), {}, (3, 6, 2)


@part(1e-4, 1e-4)
def channels_of_seeds():
    sig = tiny()
    for name, channel in channels():
        actual, known = channel.draw(sig, 37, seed=5)
        yield name, [described(actual), described(known), sketch(sx.transmit(sig, 37, snr_db=6, seed=5, **actual)[1])]
        bound = channel.single_user_ber(sig, 4)
        yield f"{name} measures", [channel.ebn0_db(sig, 4), channel.snr_db(sig, 4, 0.5), bound and math.log(bound)]
    channel = sx.Channel(fading="rayleigh", antennas=2, rician_k=1, estimate_error=0.5, powers_db=[0, -3])
    numbers = [channel.antennas, float(channel.rician_k), channel.estimate_error, list(map(float, channel.powers_db))]
    yield "attributes", [channel.fading, *numbers, sx.Channel(modulation="qpsk").modulation]
    yield "copies", pickle.loads(pickle.dumps(copy.deepcopy(channel))) == channel
    book = codebook(torch.float64)
    yield "codebook", described(channel.draw(system=book, frames=2, seed=1)[1])
    measures = [channel.ebn0_db(system=book, snr_db=3, rate=0.5), channel.snr_db(system=book, ebn0_db=3, rate=0.5)]
    yield "codebook measures", [*measures, channel.single_user_ber(system=book, snr_db=3)]
    torch.manual_seed(3)
    yield "torch's seed", described(channel.draw(sig, 2)[0])
    x, y = sx.transmit(sig, 37, snr_db=6, seed=5, modulation="8psk")
    yield "8psk", [sketch(x), sketch(y), hashed(sx.to_bits(x, "8psk")), sx.to_bits(wave(5, is_complex=True), "8psk")]


@part(2e-3, 2e-3)
def detectors_on_links():
    layered = {name: sx.STPGDetector(3, "layered", modulation=name) for name in ("bpsk", "4pam", "qpsk")}
    for name, system, alphabet, _ in systems():
        for kind, link in links(system.values.is_complex()):
            link = link | alphabet
            _, y = sx.transmit(system, 3, seed=1, **link)
            found = [y, sx.bp_detect(y, system, **BP, **link), sx.ep_detect(y, system, **BP, **link)]
            if name != "codebook":
                found.append(sx.lmmse_detect(y, system, **link))
            if name in layered:
                found.append(sx.stpg_detect(y, system, [0.02, 0.03], 1.5, **link))
                found += [layered[name](y, system, **link), layered[name].llr(y, system, **link)]
            yield f"{name} {kind}", [[shape, sums] for shape, *_, sums in map(sketch, found)]
    yield "steps by frame", [sketch(steps) for steps in layered["bpsk"].steps(tiny(), snr_db=6 + 3 * wave(3))]


@part(2e-3, 2e-3)
def settings_of_detectors():
    for name, system, alphabet, shape in systems():
        link = {"snr_db": 6, **alphabet}
        _, y = sx.transmit(system, 3, seed=1, **link)
        prior = 2 * wave(*shape)
        for origin, module in (("native", sx), ("reference", sx.reference)):
            found = [
                module.bp_detect(y, system, max_log=True, prior=prior, **BP, **link),
                module.ep_detect(y=y, system=system, schedule="flooding", prior=prior, **BP, **link),
            ]
            if name != "codebook":
                found.append(module.lmmse_detect(y=y, signature=system, **link))
            if name not in ("codebook", "8psk"):
                found.append(module.stpg_detect(y, system, [0.02, 0.03], 1.5, prior=prior, **link))
            yield f"{name} {origin}", [sketch(tensor) for tensor in found]
    sig, det = tiny(), sx.STPGDetector(3, "layered")
    _, y = sx.transmit(sig, 3, snr_db=6, seed=1)
    yield "EP's iterations", sketch(sx.ep_detect(y, sig, snr_db=6, damping=0.1))
    yield "variances", [sketch(sx.lmmse_detect(y, sig, snr_db=6, exact_variances=exact)) for exact in (True, False)]
    yield "detector's prior", [sketch(call(y, sig, snr_db=6, prior=2 * wave(3, 6))) for call in (det, det.llr)]
    known = torch.tensor([math.inf, -math.inf, 0, 0, 0, 0]).expand(3, 6)
    yield "known bits", sketch(sx.bp_detect(y, sig, snr_db=6, prior=known, **BP).atan())
    yield "steps by frame", sketch(sx.stpg_detect(y, sig, 0.03 + wave(3, 2) / 100, 2 + wave(3, 1), snr_db=6))
    ones = sx.Signature.gallager(120, 100, 6, weights="ones")
    x, y = sx.transmit(ones, 16, snr_db=11, seed=1)
    for detect in (sx.bp_detect, sx.ep_detect):
        yield f"default damping of {detect.__name__}", error_rate(detect(y, ones, snr_db=11, damping=None), x) < 0.02


@part(2e-3, 2e-3)
def numpy_inputs():
    sig, prior = tiny(), wave(3, 6).numpy()
    link = {"noise_var": 1 + wave(4).numpy() / 2, "user_gains": wave(3, 6).numpy()}
    y = sx.transmit(sig, bits=prior < 0, seed=1, **link)[1].numpy()
    det = sx.STPGDetector(3, "layered")
    for name, detect in (("bp", sx.bp_detect), ("ep", sx.ep_detect)):
        yield name, sketch(detect(y, sig, prior=prior, **BP, **link))
    yield "lmmse", sketch(sx.lmmse_detect(y.astype(np.float64), sig, snr_db=np.array([4.0, 5, 6])))
    yield "stpg", sketch(sx.stpg_detect(y, sig, [0.02, 0.03], 1.5, snr_db=6, edge_gains=wave(3, 12).numpy()))
    yield "detector", [sketch(call(y, sig, prior=prior, **link)) for call in (det, det.llr)]


@part(2e-3, 2e-3)
def gradients():
    settings = {"flooding": {}, "layered": {"schedule": "layered"}, "max-log": {"max_log": True}}
    for (name, system, alphabet, shape), (kind, chosen) in product(systems(), settings.items()):
        is_complex = system.values.is_complex()
        arrays = [wave(3, 2, 4, is_complex=is_complex), system.values, wave(3, 2, 12, is_complex=is_complex)]
        inputs = [tensor.clone().requires_grad_() for tensor in (*arrays, wave(*shape), torch.tensor(4.0))]
        y, values, gains, prior, level = inputs
        noise = {"noise_var" if kind == "layered" else "snr_db": level}
        link = {"antennas": 2, "edge_gains": gains, **noise, **alphabet}
        llr = sx.bp_detect(y, system.with_values(values), prior=prior, **BP, **chosen, **link)
        found = torch.autograd.grad((llr * wave(*shape)).sum(), inputs)
        yield f"{name} {kind}", [sketch(tensor)[-1] for tensor in found]
    y, link = wave(3, 4), {"snr_db": 6}
    detectors = {"bp_detect": BP, "ep_detect": BP, "lmmse_detect": {}}
    for name, chosen in detectors.items():
        native, reference = getattr(sx, name), getattr(sx.reference, name)
        yield f"vmap {name}", sketch(torch.vmap(partial(native, **chosen, **link), (0, None))(y, tiny()))
        samples = y.clone().requires_grad_()
        reference(samples, tiny(), **chosen, **link).square().sum().backward()
        yield f"reference {name}", sketch(samples.grad)


@part(2e-3, 2e-3)
def compiled():
    def detect(y, sig):
        llr = sx.bp_detect(y, sig, snr_db=6, **BP)
        return llr + sx.ep_detect(y, sig, snr_db=6, **BP) + sx.lmmse_detect(y, sig, snr_db=6)

    yield "compile", sketch(torch.compile(detect, fullgraph=True, backend="eager")(wave(3, 4), tiny()))
    sig = tiny()
    yield "torch.func", sketch(torch.func.grad(lambda y: sx.bp_detect(y, sig, snr_db=6, **BP).sum())(wave(3, 4)))

    class Receiver(torch.nn.Module):
        def forward(self, y):
            return sx.bp_detect(y, fresh, snr_db=6, **BP)

    fresh = tiny()  # no call has warmed it up
    yield "export", sketch(torch.export.export(Receiver(), (wave(3, 4),)).module()(wave(3, 4)))


@part(2e-3, 2e-3)
def ops():
    sig, op = tiny(), torch.ops.scdma_ext
    start = (sig.graph, 6, 3)
    settings = {"damping": 0.2, "prior": wave(3, 6), "gains": wave(3, 24), "layered": False}
    settings |= {"antennas": 2, "scale": 1.5, "adapt_damping": False, "max_log": True}
    yield "bp by position", sketch(op.bp_detect(wave(3, 8), *start, sig.values, 3, *settings.values()))
    yield "bp by keywords", sketch(op.bp_detect(wave(3, 8), *start, sig.values, 3, **settings))
    yield "bp of real codewords", sketch(op.bp_detect(wave(3, 4), *start, wave(12, 4), 3, 0.2))
    ones = sx.Signature.gallager(120, 100, 6, weights="ones")
    x, y = sx.transmit(ones, 16, noise_var=0.5, seed=1)
    llr = op.bp_detect(y, ones.graph, 120, 6, ones.values, 30, scale=2**0.5, adapt_damping=True)
    yield "adapt_damping", error_rate(llr, x) < 0.02
    rows = 0.2 + wave(3, 2) / 10
    yield "stpg's steps by frame", sketch(op.stpg_detect(wave(3, 4), sig.graph, 6, sig.values, rows, 8 * rows))
    yield "ep", sketch(op.ep_detect(wave(3, 1, 4, 1), *start, sig.values[:, None], damping=0.0))
    points = torch.tensor([[1.0, 1], [1, -1], [-1, 1], [-1, -1]]) / 2**0.5
    settings = {"points": points, "gains": wave(3, 2, 12, 2), "iterations": 3, "damping": 0.2}
    settings |= {"prior": wave(3, 6, 2), "layered": False}
    yield "ep by position", sketch(op.ep_detect(wave(3, 2, 4, 2), *start, wave(12, 2), *settings.values()))
    named = {"y": wave(3, 2, 4, 2), "graph": sig.graph, "users": 6, "max_degree": 3, "values": wave(12, 2)}
    yield "ep by keywords", sketch(op.ep_detect(**named, **settings | {"points": wave(12, 4, 2)}))


@part(1e-5, 1e-5)
def shipped_codebooks():
    for name in SHIPPED:
        book = sx.Codebook.built_in(name=name)
        yield name, [hashed(book.indices), sketch(book.values), book.minimum_product_distance()]
    yield "default", [sketch(sx.Codebook.built_in().values), sx.Codebook.built_in().minimum_distance()]
    yield "distances", [codebook().minimum_distance(), codebook().minimum_product_distance()]


@part(0, 0)
def designs():
    def design(book, **settings):
        return sx.design_codebook(book, **{"effort": 0.001, "progress": False, **settings})

    def errors(book, channel):
        return simulate(book, "bp", ebn0_db=6, max_bits=20000, channel=channel, **BP)[0].bit_errors

    reports = []
    book = design(small_mask(), codewords=4, seed=1, checkpoint="design", progress=lambda *done: reports.append(done))
    energies = book.to_dense().abs().square().sum(0).mean(0)
    yield "shape", [list(book.to_dense().shape), book.indices, bool((energies - 1).abs().max() < 1e-4)]
    yield "distance", [book.minimum_distance() > 1.3, reports[-1][0] == reports[-1][1]]
    again = [design(small_mask(), objective="distance", seed=seed) for seed in (1, 2)]
    yield "a seed's codebook", [torch.equal(other.values, book.values) for other in again]
    free = design(book=book, equal_powers=False)
    yield "no worse than given", free.minimum_distance() > book.minimum_distance() - 1e-4
    channel = sx.Channel("rayleigh", antennas=2)
    for_ber = partial(design, small_mask(), objective="ber", codewords=2, ebn0_db=4, channel=channel, iterations=2)
    first, second = for_ber(seed=1), for_ber(seed=1)
    yield "ber", [first.bits, errors(first, channel) < 60, torch.equal(first.values, second.values)]


def members(code):
    bits = wave(2, 3, code.k) < 0
    columns = [hashed(torch.tensor(list(listed))) for listed in (code.punctured, code.information)]
    checks = hashed(torch.from_numpy(code.matrix.toarray()))
    return [code.n, code.k, checks, *columns, hashed(code.encode(bits)), str(code.encode(bits).dtype)]


@part(2e-3, 2e-3)
def codes():
    for size in [(24,), (48, 0.5, 7), (100, 0.8, 2**64 - 1), (90, 1 / 3, 1), (576,)]:
        yield f"generate {size}", members(sx.LDPC.generate(*size))
    code = sx.LDPC.generate(n=48, rate=0.5, seed=1)
    dense = code.matrix.toarray()
    matrices = {
        "array": dense,
        "tensor": torch.from_numpy(dense),
        "sparse": scipy.sparse.csr_matrix(dense),
        "signature": sx.Signature.from_dense(dense.astype(np.float32)),
        "dependent rows": np.vstack([dense, dense[:1]]),
    }
    for name, matrix in matrices.items():
        yield name, members(sx.LDPC(matrix))
    punctured = sx.LDPC(matrix=dense, punctured=[0, 47], information=list(code.information)[::-1])
    yield "punctured", [members(punctured), sketch(punctured.decode(2 * wave(46), 3, output="information"))]
    llr = 2 * (1 - 2.0 * code.encode(bits=(wave(3, 24) < 0).numpy())) + 3 * wave(3, 48)
    settings = {
        "defaults": {},
        "information": {"iterations": 3, "output": "information"},
        "flooding": {"iterations": 3, "output": "codeword", "rule": "sum-product", "schedule": "flooding"},
        "min-sum": {"iterations": 4, "rule": "min-sum", "scale": 0.7, "schedule": "layered", "early_stop": False},
    }
    for name, chosen in settings.items():
        yield name, [sketch(code.decode(llr=llr, **chosen)), sketch(sx.reference.ldpc_decode(llr, code, **chosen))]
    yield "doubles from NumPy", sketch(code.decode(llr.double().numpy(), 2))
    once = partial(code.decode, llr, 1)
    yield "half", bool((once(allow_half=True) - once()).abs().max() < 0.5)
    other = code.with_decoder(2, rule="min-sum", scale=0.9, schedule="flooding", early_stop=False, allow_half=False)
    other = pickle.loads(pickle.dumps(copy.deepcopy(other.to("cpu"))))
    yield "with_decoder", [sketch(other.decode(llr)), str(other.device), scipy.sparse.issparse(other.matrix)]


@part(0, 0)
def long_codes():
    for size in [(2000, 0.5, 0), (4000, 0.9, 3)]:
        yield str(size), members(sx.LDPC.generate(*size))


def sent(link, system, blocks=(2,), **keywords):
    return sx.transmit(system, bits=link.encode(wave(*blocks, 6, link.k) < 0), seed=1, **keywords)[1]


@part(5e-3, 5e-3)
def coded_links():
    code = sx.LDPC.generate(20).with_decoder(2)
    for (name, system, alphabet, _), interleave in product(systems(), (True, False)):
        link = sx.CodedLink(system, code, alphabet.get("modulation"), interleave=interleave)
        frames = link.encode(bits=(wave(2, 6, 10) < 0).numpy())
        layout = [link.n, link.k, link.frames, link.rate, hashed(link.interleavers), list(frames.shape), hashed(frames)]
        received = link.receive(sent(link, system, snr_db=8, **alphabet), passes=2, snr_db=8, **BP)
        yield f"{name} {interleave}", [layout, sketch(received.llr), hashed(received.valid), len(received)]
    sig, det = tiny(), sx.STPGDetector(3, "layered")
    link = sx.CodedLink(system=sig, code=code, modulation=None)
    y = sent(link, sig, snr_db=6)
    yield "ep", sketch(link.decode(y=y.numpy(), detector=sx.ep_detect, passes=3, snr_db=6, **BP))
    yield "lmmse", sketch(link.decode(y, sx.lmmse_detect, snr_db=6))
    yield "STPGDetector", sketch(link.decode(y, det, 2, snr_db=6))
    yield "no blocks' axis", sketch(link.decode(y[0], snr_db=6, **BP))
    yield "two blocks' axes", sketch(link.decode(sent(link, sig, (2, 3), snr_db=6), snr_db=6, **BP))
    bp = partial(sx.bp_detect, **BP)
    fixed = {
        "snr": (partial(bp, snr_db=6), {}),
        "noise": (partial(bp, noise_var=0.7), {}),
        "noise by chip": (partial(bp, noise_var=1 + wave(4) / 2), {}),
        "snr beside gains": (partial(bp, snr_db=6), {"user_gains": 1 + wave(2, 20, 6) / 3}),
        "snr and gains": (partial(bp, snr_db=6, user_gains=1 + wave(6) / 3), {}),
        "detector's snr": (partial(det.llr, snr_db=6), {}),
        "closure": (lambda y, system, prior=None: bp(y, system, snr_db=6, prior=prior).numpy(), {}),
    }
    for name, (detector, keywords) in fixed.items():
        yield f"fixed {name}", sketch(link.decode(y, detector, 2, **keywords))
    other = link.with_system(system=sig.with_values(wave(12)))
    yield "with_system", sketch(other.decode(y, snr_db=6, **BP))
    record = json.loads(json.dumps(link.record()))
    differs = sx.CodedLink(sig, code.with_decoder(3)).record() != link.record()
    yield "record", [record["n"], record["k"], record["interleave"], other.record() == link.record(), differs]
    yield "description", "20" in link.description and "10" in link.description


@part(5e-3, 5e-3)
def gains_of_coded_links():
    sig = tiny()
    link = sx.CodedLink(sig, sx.LDPC.generate(20).with_decoder(2))

    def decoded(**keywords):
        y = sent(link, sig, **keywords)
        return sketch(link.decode(y, sx.bp_detect, 2, **BP, **keywords))[-1]

    for antennas, leading in product(((), (3,)), ((), (20,), (2, 1), (1, 20), (2, 20))):
        axis = {"antennas": 3} if antennas else {}
        for name, row in (("user_gains", (6,)), ("edge_gains", (12,)), ("edge_gains", (4, 6))):
            gains = wave(*leading, *antennas, *row, is_complex=bool(antennas))
            yield f"{name} {list(gains.shape)}", decoded(snr_db=6, **axis, **{name: gains})
        yield f"snr_db {leading} {antennas}", decoded(snr_db=4 + wave(*leading), **axis)
        for chips in (1, 4):
            variances = 1 + wave(*leading, *antennas, chips) / 2
            yield f"noise_var {list(variances.shape)}", decoded(noise_var=variances, **axis)
    yield "NumPy", decoded(noise_var=1 + wave(4).numpy() / 2, edge_gains=wave(2, 20, 12).numpy())


@part(5e-3, 5e-3)
def own_codes():
    sig = tiny()
    for returns in ("posterior", "tuple", "information", "information bits", "decisions"):
        link = sx.CodedLink(sig, Repetition(returns=returns))
        passes = 2 if returns in ("posterior", "tuple") else 1
        llr = link.decode(sent(link, sig, snr_db=6), passes=passes, snr_db=6, **BP)
        yield returns, hashed(llr < 0) if returns in ("information bits", "decisions") else sketch(llr)
    yield "whole numbers", hashed(sx.CodedLink(sig, WholeNumbers()).encode(wave(6, 6) < 0))


@part(2e-3, 2e-3)
def frames_of_simulations():
    """What a user's detector is given in a point's last chunk, which is 5 frames or 3 blocks."""
    code = sx.LDPC.generate(14).with_decoder(2)
    coded = {"code": code, "passes": 2}
    runs = [(name, tiny(), channel, {}) for name, channel in channels()]
    runs += [(f"coded {name}", tiny(), channel, coded) for name, channel in channels() if "all" not in name]
    faded = sx.Channel("rayleigh", antennas=2)
    runs += [
        ("codebook", codebook(), faded, {}),
        ("coded codebook", codebook(), faded, {"code": code, "interleave": False}),
        ("held", tiny(), faded, {**coded, "hold_fading": True}),
        ("held own", tiny(), sx.Channel(blocked(0.3), estimate_error=0.05), {**coded, "hold_fading": True}),
    ]
    for name, system, channel, settings in runs:
        bits = 2 if "codebook" in name else {"qpsk": 2, "4pam": 2, "8psk": 3}.get(channel.modulation, 1)
        frames, max_bits = (3 * math.ceil(14 / bits), 11 * 6 * 7) if settings else (5, 37 * 6 * bits)
        calls = []

        def spy(y, system, calls=calls, frames=frames, **given):
            if len(y) == frames:
                calls.append(described({"y": y, **given}))
            return sx.bp_detect(y, system, **BP, **given)

        simulate(system, spy, 7.5, max_bits, seed=11, channel=channel, **settings)
        yield name, calls[: settings.get("passes", 1)]


@part(0.01, 3)
def simulations():
    sig, code = sx.Signature.gallager(24, 20, 6), sx.LDPC.generate(24)
    faded = sx.Channel("rayleigh-user", 2, powers_db=[0, -3], modulation="qpsk")
    pair = {"signature": tiny(), "codebook": codebook()}
    runs = {
        "new detectors": (sig, ["bp-max-log", "ep", "lmmse"], {"snr_db": 6, **BP}),
        "ebn0": (sig, "ep", {"ebn0_db": [0, 2], "channel": faded, "seed": 3, **BP}),
        "own fading": (sig, "bp", {"ebn0_db": 4, "fading": blocked(0.2), "seed": 4, **BP}),
        "8psk": (tiny("phases"), "bp-layered", {"snr_db": 12, "modulation": "8psk", **BP}),
        "the paper's": (sig, "stpg", {"snr_db": [6, 7], "iterations": 3, "train_snr_db": 8, "train_batches": 1}),
        "dict of systems": (pair, {"BP": "bp", "signature": "lmmse"}, {"ebn0_db": 4, **BP}),
        "list of systems": (list(pair.values()), "bp", {"ebn0_db": 4, **BP}),
        "coded": (sig, ["bp", "ep"], {"ebn0_db": 2, "code": code, "passes": 3, "seed": 5, **BP}),
        "held": (sig, "lmmse", {"ebn0_db": 0, "code": code, "channel": faded, "hold_fading": True}),
        "in order": (sig, sx.STPGDetector(3, "layered"), {"snr_db": 3, "code": code, "interleave": False}),
        "own code": (sig, "bp", {"snr_db": 3, "code": Repetition(), "passes": 2, **BP}),
    }
    for name, (system, detectors, settings) in runs.items():
        yield name, [all_counts(point) for point in simulate(system, detectors, **settings)]
    (point,) = sx.simulate(sig, "bp", ebn0_db=1, code=code, min_errors=20, progress=False, **BP)
    yield "stopped by errors", all_counts(point)
    brief = {"iterations": 3, "train_batches": 1, "train_snr_db": (6, 10), "allow_half": True}
    yield "half", simulate(sig, "stpg-layered", 9, code=code, passes=2, **brief)[0].ber < 0.01


@part(0.02, 2e-3)
def fields_of_points():
    runs = {"uncoded": {"modulation": "qpsk"}, "coded": {"code": sx.LDPC.generate(24)}}
    for name, settings in runs.items():
        (point,) = simulate(tiny("phases"), "bp", 2, 20000, output=name, **BP, **settings)
        yield name, {field: getattr(point, field) for field in NEW_FIELDS if not field.endswith("errors")}
        (loaded,) = sx.load_results(folder=name)
        remade = sx.Point(**dataclasses.asdict(point))
        yield f"{name} copies", [loaded == point, remade == point, list(loaded.user_ber) == list(point.user_ber)]
        yield f"{name} ber.json", {*NEW_FIELDS} <= set(saved_points(name)[0])
        with open(f"{name}/ber.csv", newline="") as file:
            (row,) = csv.DictReader(file)
        yield f"{name} ber.csv", [list(row)[:19], [float(value) for value in list(row.values())[14:19]]]
        yield f"{name} ber.png", Path(name, "ber.png").exists()
    yield "order", list(dataclasses.asdict(point))[16:27]


@part(2e-3, 2e-3)
def training():
    sig = sx.Signature.gallager(24, 20, 6)
    x, y = sx.transmit(sig, 200, snr_db=8, seed=1)
    brief = {"batches": 4, "batch_size": 1, "learning_rate": 3e-3}  # so that the steps show each frame of the seed
    chosen = {
        "awgn": sx.Channel(),
        "antennas": sx.Channel(antennas=2, estimate_error=0.01),
        "faded": sx.Channel("rayleigh-chip", rician_k=8, powers_db=[0, -1]),
        "own": sx.Channel(by_edge),
    }
    for seed, (name, channel) in enumerate(chosen.items()):
        det = sx.STPGDetector(3)
        sx.train(det, sig, 8, seed=seed, channel=channel, **brief)
        gamma, alpha = det.steps(sig, snr_db=8)
        yield f"the paper's, {name}", [100 * gamma, 100 * (alpha - 2), error_rate(det(y, sig, snr_db=8), x)]
    det, channel = sx.STPGDetector(3, balance=True), sx.Channel("rayleigh", antennas=2)
    sx.train(det, sig, 8, channel=channel, batches=2, batch_size=16)
    yield "trained_for", [det.trained_for["channel"][name] for name in ("fading", "antennas")]
    yield "scaled", simulate(sig, det, 8, channel=channel)[0].ber < 0.05
    try:
        sx.STPGDetector(3, "layered").load_state_dict(det.state_dict())
    except RuntimeError:
        yield "another kind's state", "refused"


@part(0.02, 0.05)
def plots_and_gains():
    def gains(*arguments, **keywords):
        found = sx.gains_db(*arguments, **keywords)
        return {label: [g.needs_db, g.gain_db, g.gain_low, g.gain_high] for label, g in found.items()}

    def shown(figure, *words):
        legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
        text = " ".join(entry.get_text() for legend in legends for entry in legend.get_texts())
        return [isinstance(figure, Figure), *(word in text for word in words)]

    run = partial(simulate, sx.Signature.gallager(24, 20, 6), max_bits=20000)
    low, high = run("bp", [0, 4], output="low", **BP), run("bp", [10], output="high", **BP)
    linear = run("lmmse", [0, 4, 10], output="linear")
    yield "folders", gains(["low", "high", Path("linear")], 0.15)
    yield "points", gains(results=low + high + linear, at=0.97, rate="fer", x="ebn0", baseline="lmmse")
    yield "labels", gains({"ours": ["low", "high"], "theirs": linear}, 0.15)
    yield "out of reach", [math.isnan(value) for value in sx.gains_db("low", 1e-6)["bp"]]
    yield "plot", shown(sx.plot(low + linear), "bp", "lmmse")
    settings = {"x": "ebn0", "title": "Mine", "gain_at": 0.15, "baseline": "theirs", "upper_bounds": True}
    figure = sx.plot({"ours": "low", "theirs": "linear"}, rate=["ber", "fer"], **settings, output="figure.svg")
    yield "settings", [*shown(figure, "ours", "theirs"), Path("figure.svg").exists()]
    axes = Figure().add_subplot()
    axes.set_ylim(1e-3, 0.5)
    yield "own axes", [sx.plot(results="low", ax=axes) is axes.figure, [1e3 * float(y) for y in axes.get_ylim()]]
    options = "--rate ber --rate ser --x ebn0 --gain-at 0.15 --gain-at 0.2 --baseline B --upper-bounds --title Mine"
    options += " --xlim -4:8 --ylim 1e-3:1 --curve B --curve A --output a.pdf --output a.svg"
    printed = scdma(f"plot low linear --label A --label B {options}")
    scdma("plot low high")
    yield "command", ["A" in printed, *(Path(name).exists() for name in ("a.pdf", "a.svg", "plot.png"))]


def save_v73(path, name, array):
    """As MATLAB's `save -v7.3` does."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@part(1e-5, 1e-5)
def files():
    matrix, dense = tiny().with_values(wave(12)).to_dense().double().numpy(), codebook().to_dense().numpy()
    pages = [dense[:, :, user] for user in range(6)]
    cells = np.empty(6, dtype=object)
    cells[:] = pages
    scipy.io.savemat("struct.mat", {"design": {"S": matrix, "CB": dense}})
    scipy.io.savemat("cells.mat", {"books": cells})
    scipy.io.savemat("numbered.mat", {f"CB{user}": page for user, page in enumerate(pages, 1)})
    np.save("axes.npy", dense.transpose(2, 0, 1))
    np.save("wide.npy", np.hstack(pages))
    np.save("tall.npy", np.hstack(pages).T)
    save_v73("new.mat", "S", matrix)
    Path("book.m").write_text(
        "CB = zeros(2, 2, 2);\nCB(:,:,1) = [1 -1; 0.5i -0.5i];\nCB(:,:,2) = [0 0; 1+1j -1-1j]; % the second user\n"
    )
    Path("mask.qc").write_text(f"4 2 5\n{SHIFTS}1 1 1 0\n")
    Path("shifts.txt.gz").write_bytes(gzip.compress(SHIFTS.encode()))
    Path("sheet.csv").write_text("user 1;user 2;user 3\n0,5;0;1,25\n0;-1;2\n", encoding="utf-16")
    signatures = {
        "struct.mat": {"variable": "design.S"},
        "cells.mat": {"variable": "books{2}"},
        "new.mat": {},
        "mask.qc": {},
        "shifts.txt.gz": {"lifting": 5, "random_signs": 1},
        "sheet.csv": {},
    }
    for name, options in signatures.items():
        yield f"signature {name}", sketch(sx.Signature.load(name, **options).to_dense())
    codebooks = {
        "struct.mat": {"variable": "design.CB"},
        "cells.mat": {},
        "numbered.mat": {"variable": "CB*"},
        "axes.npy": {"axes": "users,chips,codewords"},
        "wide.npy": {"users": 6},
        "tall.npy": {"users": 6, "axes": "users*codewords,chips"},
        "book.m": {},
    }
    for name, options in codebooks.items():
        yield f"codebook {name}", sketch(sx.Codebook.load(name, **options).to_dense())
    mask = sx.Signature.peg(24, 12, 6, weights="ones")
    mask.save("code.alist")
    scipy.io.savemat("code.mat", {"H": mask.to_dense().T.numpy(), "other": np.eye(3)})
    information = list(sx.LDPC(mask).information)[::-1]
    stored_codes = {
        "code.alist": {"punctured": [23], "information": information},
        "code.mat": {"variable": "H", "transpose": True},
        "mask.qc": {},
        "shifts.txt.gz": {"lifting": 5},
    }
    for name, options in stored_codes.items():
        yield f"code {name}", members(sx.LDPC.load(path=name, **options))


def save_inputs():
    """Files for the commands."""
    tiny().save("sig.safetensors")
    Path("shifts.txt").write_text(SHIFTS)
    np.save("tall.npy", codebook().to_dense().permute(2, 1, 0).reshape(24, 4).numpy())
    np.savez("codes.npz", H=sx.LDPC.generate(20).matrix.toarray(), other=np.eye(3))
    return "--codebook tall.npy --users 6 --axes users*codewords,chips"


@part(0.01, 3)
def simulate_command():
    book = save_inputs()
    channel = "--fading rayleigh-flat --antennas 2 --rician-k 2 --estimate-error 0.01 --powers-db 0,-3"
    decoder = "--code-iterations 3 --code-rule min-sum --code-schedule flooding --no-interleave"
    runs = {
        "channel": f"--users 24 {channel} --modulation 8psk --detector ep --detector lmmse --precision double",
        "shifts": "--signature shifts.txt --lifting 5 --random-signs --detector bp-max-log --fading rayleigh-chip",
        "matrix": f"{book} --precision single",
        "compared": "--signature sig.safetensors --codebook 4x6 --codebook 5x10 --label a --label b --label c",
        "generated": "--codebook 4x6 --code 24,12 --passes 3",
        "code's file": f"--codebook 4x6 --code codes.npz --code-variable H {decoder} --fading rayleigh --hold-fading",
        "code's shifts": "--signature sig.safetensors --code shifts.txt --code-lifting 5",
    }
    budget = f"--ebn0 3 --min-errors 1e6 --max-bits 3000 {MACHINE}"
    for index, (name, options) in enumerate(runs.items()):
        scdma(f"simulate {options} {BY_BP} {budget} --output run{index}")
        yield name, [all_counts(point) for point in saved_points(f"run{index}")]
    scdma(f"simulate --codebook 4x6 --code 24,12 --half {budget} --output half")
    yield "half", saved_points("half")[0]["ber"] < 0.3
    yield "plot of bler", exit_status("plot run4 run5 --rate bler")


@part(0, 0)
def train_and_design_commands():
    book = save_inputs()
    channel = "--fading rayleigh --antennas 2 --rician-k 2 --estimate-error 0.01 --powers-db 0,-3"
    brief = f"--detector stpg-layered --snr 8 --iterations 3 --batches 1 --batch-size 8 {MACHINE}"
    scdma(f"train --signature shifts.txt --lifting 5 --random-signs {channel} --precision double {brief} --output a")
    trained_for = sx.STPGDetector.load("a/detector.safetensors").trained_for["channel"]
    yield "channel", [trained_for[name] for name in ("fading", "antennas", "rician_k", "estimate_error", "powers_db")]
    yield "precision", str(sx.Signature.load("a/signature.safetensors").values.dtype)
    scdma(f"train --users 24 {brief} --output b")
    scdma(f"simulate --model a --model b --label first --label second {channel} --max-bits 3000 {MACHINE}")
    yield "models", [[point["detector"], point["ber"] < 0.1] for point in saved_points("results")]

    np.savez("masks.npz", M=np.array([[1, 0], [1, 1], [0, 1]]), other=np.eye(3))
    Path("small.txt").write_text("0 -1\n-1 1\n")
    ber = f"--objective ber --ebn0 4 --iterations 2 {channel.replace('0,-3', '0,-3,0')}"
    commands = {
        "codebook.cb": "--users 3 --chips 3 --degree 2 --codewords 2 --unequal-powers --seed 1",
        "ber.mat": f"--signature masks.npz --variable M --transpose --codewords 2 {ber} --output ber.mat",
        "given.npy": f"{book} --objective distance --output given.npy",
        "shifts.npz": "--signature small.txt --lifting 2 --codewords 2 --output shifts.npz",
    }
    for name, options in commands.items():
        scdma(f"design {options} --effort 0.001 {MACHINE}")
        designed = sx.Codebook.load(name)
        yield name, [designed.indices, designed.bits, designed.minimum_distance() > 0.5]


@part(5e-3, 5e-3)
def detect_command():
    def detected(options):
        scdma(f"detect {options} {MACHINE} --llr --output llr.npy")
        return sketch(torch.from_numpy(np.load("llr.npy")))

    book, sig, ours = save_inputs(), tiny(), f"--signature sig.safetensors {BY_BP}"
    gains, variances = wave(3, 2, 4, 6, is_complex=True), 1 + wave(3, 2, 4) / 2
    y = sx.transmit(sig, 3, seed=1, noise_var=variances, antennas=2, edge_gains=gains)[1]
    for name, array in (("y", y), ("gains", gains), ("users", gains[:, :, 0]), ("snrs", 6 + wave(3))):
        np.save(f"{name}.npy", array.numpy())
    np.savez("noise.npz", V=variances.numpy(), other=np.ones((3, 2, 4)))
    np.savetxt("chips.csv", variances[0, 0].numpy())
    np.save("z.npy", sx.transmit(codebook(), 3, snr_db=6, seed=1)[1].numpy())
    np.save("long.npy", wave(3, 10).numpy())
    faded = "y.npy --antennas 2 --edge-gains gains.npy"
    detections = {
        "noise file": f"{faded} {ours} --noise-var noise.npz --noise-variable V",
        "noise by chip": f"{faded} {ours} --noise-var chips.csv --detector ep --modulation 8psk",
        "snr file": f"y.npy --antennas 2 --user-gains users.npy {ours} --snr snrs.npy --detector bp-max-log",
        "lmmse": f"{faded} --signature sig.safetensors --snr 6 --detector lmmse --precision double",
        "matrix": f"z.npy {book} {BY_BP} --snr 6",
        "shipped": f"z.npy --codebook 4x6 {BY_BP} --snr 6",
        "shifts": f"long.npy --signature shifts.txt --lifting 5 {BY_BP} --snr 3",
    }
    for name, options in detections.items():
        yield name, detected(options)
    np.save("blocks.npy", sent(sx.CodedLink(sig, sx.LDPC.generate(20)), sig, snr_db=12).flatten(0, 1).numpy())
    decoder = "--code-iterations 2 --code-rule min-sum --code-schedule flooding --no-interleave"
    coded = {
        "generated": "--code 20,10 --passes 2 --code-iterations 2",
        "code's file": f"--code codes.npz --code-variable H {decoder}",
        "code's shifts": "--code shifts.txt --code-lifting 5 --code-iterations 2",
    }
    for name, options in coded.items():
        yield name, detected(f"blocks.npy {ours} --snr 12 {options}")
    scdma(f"detect blocks.npy {ours} --snr 12 --code 20,10 --passes 3 --output bits.csv")
    bits = torch.from_numpy(np.loadtxt("bits.csv", delimiter=","))
    yield "bits", [list(bits.shape), hashed(bits)]


@part(0, 0)
def refusals_and_warnings():
    save_inputs()
    np.save("y.npy", wave(3, 4).numpy())
    small = "simulate --signature sig.safetensors --detector lmmse --max-bits 100 --quiet"
    detect = "detect y.npy --signature sig.safetensors"
    commands = [
        f"{small} --snr 4",
        f"{small} --snr 4 --seed 1",
        f"{small} --snr 0:5:30",
        f"{small} --snr 4 --ebn0 4",
        f"{small} --unknown",
        f"{small} --fading unknown",
        f"{small} --passes 2",
        "simulate --signature missing.alist",
        "design --ebn0 4",
        "design --output y.npy",
        "plot missing",
        "plot results --rate unknown",
        f"{detect} --output bits.npy",
        f"{detect} --snr 4 --antennas 2 --output bits.npy",
        f"{detect} --snr 4 --code 20,10 --output bits.npy",
        f"{detect} --snr 40 --output bits.npy",  # the decisions do not fit, which is only a warning
    ]
    for command in commands:
        yield command, exit_status(command)

    def wrong_sign(y, system, snr_db):
        return -y @ system.to_dense()

    with warnings.catch_warnings(record=True, action="always") as caught:
        simulate(tiny(), wrong_sign, 8)
    yield "a failing detector", any(issubclass(warning.category, RuntimeWarning) for warning in caught)
