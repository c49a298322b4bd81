"""A user's program, written against release 0.1.0. It uses all that the manual of that release offers.

Each part yields named results, and runs in an empty folder. Never adapt a part to a later release: that the
program runs unchanged is the test. What training may come to do better is recorded only as good or not.
"""

import copy
import dataclasses
import pickle
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import scipy.io
import torch

import scdma_ext as sx
from release.program import codebook, counts, error_rate, hashed, part_of, saved_points, scdma, sketch, tiny, wave

MODULATIONS = ("bpsk", "qpsk", "4pam", "8pam", "16qam", "64qam")
BITS = {"qpsk": 2, "4pam": 2, "8pam": 3, "16qam": 4, "64qam": 6, "codebook": 2}
FADINGS = (None, "rayleigh", "rayleigh-user")
POINT_FIELDS = (
    *("detector", "snr_db", "bits", "bit_errors", "ber", "ber_low", "ber_high", "ebn0_db"),
    *("frames", "frame_errors", "fer", "fer_low", "fer_high", "status", "seconds", "detector_seconds"),
)

PARTS = {}
SLOW = {"large_peg_graphs", "command_line"}
part = partial(part_of, PARTS)


def channels(system, frames, is_complex):
    yield "snr", {"snr_db": 8}
    yield "noise", {"noise_var": 0.4}
    yield "users", {"snr_db": torch.tensor(8.0), "user_gains": wave(frames, system.users, is_complex=is_complex)}
    yield "edges", {"snr_db": 8, "edge_gains": wave(frames, len(system.values), is_complex=is_complex)}


def systems():
    yield "signs", tiny(), {}
    yield "phases", tiny("phases"), {}
    for modulation in MODULATIONS[1:]:
        yield modulation, tiny("phases" if "q" in modulation else "signs"), {"modulation": modulation}
    yield "codebook", codebook(), {}


@part(1e-5, 1e-5)
def signatures_of_seeds():
    sizes = {
        "gallager": [(12, 10, 6), (120, 100, 6), (1200, 1000, 6), (240, 240, 2)],
        "near_regular": [(7, 5, 3), (100, 83, 6), (1200, 1000, 6)],
        "peg": [(6, 4, 3), (7, 5, 3), (100, 83, 6), (240, 240, 2), (500, 200, 10), (1200, 1000, 6)],
    }
    for name, listed in sizes.items():
        construct = getattr(sx.Signature, name)
        for size, (seed, weights) in product(listed, [(0, "signs"), (7, "ones"), (2**64 - 1, "phases")]):
            sig = construct(*size, seed, weights=weights)
            yield f"{name} {size} {seed}", [hashed(sig.indices), sketch(sig.values)]
        yield f"{name} by keywords", construct(users=12, chips=10, sparsity=6).values.long()


@part(0, 0)
def large_peg_graphs():
    for size in [(3000, 2000, 3), (12_000, 10_000, 6)]:
        yield str(size), hashed(sx.Signature.peg(*size, seed=1).indices)


@part(1e-4, 1e-4)
def frames_of_seeds():
    for name, system, alphabet in systems():
        for kind, channel in channels(system, 37, system.values.is_complex()):
            x, y = sx.transmit(system, 37, seed=5, **alphabet, **channel)
            bits = sx.to_bits(x, system if name == "codebook" else alphabet.get("modulation"))
            yield f"{name} {kind}", [hashed(bits), sketch(x), sketch(y)]
        yield f"{name} own bits", sketch(sx.transmit(system, bits=1 - bits, seed=5, snr_db=3, **alphabet)[1])
    yield "doubles", sketch(sx.transmit(tiny().to(torch.float64), batch_size=(2, 3), snr_db=3, seed=2**63)[1])
    yield "codebook in doubles", sketch(sx.transmit(codebook(torch.float64), 3, snr_db=3, seed=1)[1])
    yield "the paper's size", sketch(sx.transmit(sx.Signature.gallager(1200, 1000, 6), 20, snr_db=9, seed=0)[1])
    torch.manual_seed(3)
    yield "torch's seed", sketch(sx.transmit(tiny(), 3, snr_db=3)[1])


@part(1e-4, 1e-4)
def frames_of_simulations():
    """What a user's detector is given, in the second chunk of a point."""
    for (name, system, alphabet), fading in product(systems(), FADINGS):
        calls, bits = [], BITS.get(name, 1)

        def spy(y, system, calls=calls, bits=bits, **given):
            calls.append({"y": y.clone(), **given})
            return wave(len(y), 6, bits).squeeze(-1)  # fixed, so the errors depend on the sent bits alone

        budget = {"max_bits": 64 * 6 * bits, "min_errors": 10**6, "progress": False}
        (point,) = sx.simulate(system, spy, 7.5, seed=11, fading=fading, **alphabet, **budget)
        given = {key: sketch(value) if torch.is_tensor(value) else value for key, value in calls[1].items()}
        yield f"{name} {fading}", [dict(sorted(given.items())), point.bit_errors, point.frame_errors]


@part(1e-5, 1e-5)
def members_of_systems():
    sig, book = tiny(), codebook()
    chip, user = sig.indices
    built = sx.Signature.from_edges(chip.flip(0), user.flip(0), wave(12), users=7, chips=5)
    yield "from_edges", built.to_dense()
    yield "from_dense", sx.Signature.from_dense(matrix=built.to_dense().double().numpy()).values
    for name, system in (("signature", sig), ("codebook", book)):
        yield name, [system.users, system.chips, str(system.device), system.indices, sketch(system.to_dense())]
        yield f"{name} with_values", sketch(system.with_values(values=2 * system.values).to("cpu").values)
        yield f"{name} to", str(system.to(torch.float64).values.dtype)
        yield f"{name} copies", sketch(pickle.loads(pickle.dumps(copy.deepcopy(system))).values)
    yield "bits", book.bits
    for modulation in MODULATIONS:
        symbols = 1.3 * wave(9, is_complex="q" in modulation)
        yield f"to_bits {modulation}", sx.to_bits(symbols=symbols, modulation=modulation)
    yield "to_bits of indices", sx.to_bits(torch.arange(4), book)


@part(1e-5, 1e-5)
def files():
    sig = tiny().with_values(wave(12))
    for suffix in ("safetensors", "npz", "npy", "mat", "mtx", "mm", "csv", "tsv", "txt", "dat"):
        sig.save(f"a.{suffix}")
        yield suffix, sketch(sx.Signature.load(Path(f"a.{suffix}")).to_dense())
    for suffix in ("safetensors", "npz", "npy", "mat", "cb"):
        codebook().save(path=f"b.{suffix}")
        yield f"codebook {suffix}", sketch(sx.Codebook.load(path=f"b.{suffix}").to_dense())
    tiny("ones").save("mask.alist")
    yield "random_signs", sx.Signature.load("mask.alist", random_signs=4).values
    scipy.io.savemat("all.mat", {"S": sig.to_dense().T.numpy(), "other": np.eye(3), "B": codebook().to_dense().numpy()})
    yield "variable", sx.Signature.load("all.mat", variable="S", transpose=True).values
    yield "codebook variable", sketch(sx.Codebook.load("all.mat", variable="B").values)
    yield (
        "names",
        [list(scipy.io.whosmat("a.mat")[0][:1]), list(scipy.io.whosmat("b.mat")[0][:1]), list(np.load("b.npz"))],
    )


@part(2e-3, 2e-3)
def belief_propagation():
    for name, system, alphabet in systems():
        for kind, channel in channels(system, 3, system.values.is_complex()):
            if name != "64qam" or kind == "snr":
                _, y = sx.transmit(system, 1 if name == "64qam" else 3, seed=1, **alphabet, **channel)
                yield f"{name} {kind}", sketch(sx.bp_detect(y, system, iterations=2, damping=0, **alphabet, **channel))
    for name, system, shape in (("signs", tiny(), (6,)), ("codebook", codebook(), (6, 2))):
        _, y = sx.transmit(system, (2, 2), snr_db=4, seed=1)
        yield f"{name} defaults", sketch(sx.bp_detect(y=y, system=system, snr_db=4))
        settings = {"snr_db": 4, "iterations": 3, "damping": 0.3, "schedule": "layered", "prior": wave(2, 2, *shape)}
        yield f"{name} settings", sketch(sx.bp_detect(y, system, **settings))
        yield f"{name} reference", sketch(sx.reference.bp_detect(y, system, **settings))


@part(2e-3, 2e-3)
def stpg():
    for name, sig, alphabet in list(systems())[:-1]:
        for kind, channel in channels(sig, 3, sig.values.is_complex()):
            _, y = sx.transmit(sig, 3, seed=1, **alphabet, **channel)
            yield f"{name} {kind}", sketch(sx.stpg_detect(y, sig, [0.02, 0.03], 1.5, **alphabet, **channel))
    _, y = sx.transmit(tiny(), 3, snr_db=8, seed=1)
    for detect, schedule in product((sx.stpg_detect, sx.reference.stpg_detect), ("flooding", "layered")):
        inputs = [
            y.clone(),
            torch.full((3,), 0.04),
            torch.tensor([1.0, 1.5, 2]),
            wave(12),
            wave(3, 6),
            torch.tensor(8.0),
        ]
        samples, gamma, alpha, values, gains, snr_db = (tensor.requires_grad_() for tensor in inputs)
        settings = {"schedule": schedule, "balance": True, "all_iterations": True, "allow_half": False}
        sig = tiny().with_values(values)
        soft = detect(y=samples, signature=sig, gamma=gamma, alpha=alpha, snr_db=snr_db, user_gains=gains, **settings)
        gradients = torch.autograd.grad((soft * wave(3, 3, 6)).sum(), inputs)
        yield f"{schedule} {detect is sx.stpg_detect}", [sketch(tensor) for tensor in (soft, *gradients)]
    detect = partial(sx.stpg_detect, y, tiny(), alpha=2.0, snr_db=8)
    yield "torch.func", torch.func.grad(lambda gamma: detect(gamma=gamma).square().sum())(torch.full((2,), 0.04))
    yield "half", bool((detect(gamma=[0.04] * 3, allow_half=True) - detect(gamma=[0.04] * 3)).abs().max() < 0.1)
    values, gains = wave(12).requires_grad_(), wave(3, 12).requires_grad_()
    _, y = sx.transmit(tiny().with_values(values), 3, snr_db=8, seed=1, edge_gains=gains)
    yield "transmit's gradients", [sketch(tensor) for tensor in torch.autograd.grad(y.square().sum(), [values, gains])]


@part(2e-3, 2e-3)
def ops():
    sig, book, op = tiny(), codebook(), torch.ops.scdma_ext
    y, gamma, alpha = wave(3, 4), torch.full((2,), 0.2), torch.tensor([1.0, 2.0])
    yield "stpg", sketch(op.stpg_detect(y, sig.graph, 6, sig.values, gamma, alpha))
    settings = {
        "energy": 1 + wave(3, 6).abs(),
        "levels": 4,
        "layered": True,
        "all_iterations": True,
        "allow_half": False,
    }
    yield "stpg by position", sketch(op.stpg_detect(y, sig.graph, 6, wave(3, 12), gamma, alpha, *settings.values()))
    named = {"y": y, "graph": sig.graph, "users": 6, "values": wave(3, 12)}
    yield "stpg by keywords", sketch(op.stpg_detect(**named, gamma=gamma, alpha=alpha, **settings))
    yield "bp", sketch(op.bp_detect(y, sig.graph, 6, 3, sig.values, 3))
    settings = {"damping": 0.2, "prior": wave(3, 6), "gains": None, "layered": True}
    yield "bp by position", sketch(op.bp_detect(y, sig.graph, 6, 3, sig.values, 3, *settings.values()))
    named = {"y": wave(3, 4, 2), "graph": book.graph, "users": 6, "values": torch.view_as_real(book.values)}
    yield "bp by keywords", sketch(op.bp_detect(**named, max_degree=4, iterations=3, gains=wave(3, 12, 2)))


@part(2e-3, 2e-3)
def detectors():
    sig = sx.Signature.gallager(12, 10, 6)
    kinds = {
        "paper": ((), {}),
        "layered": ((4, "layered"), {}),
        "balanced": ((), {"iterations": 4, "schedule": "flooding", "balance": True}),
        "range": ((4, "layered"), {"modulation": "qpsk", "snr_range": (4, 12)}),
    }
    for name, (arguments, keywords) in kinds.items():
        det = sx.STPGDetector(*arguments, **keywords)
        yield f"{name} attributes", [det.iterations, det.schedule, det.modulation, det.snr_range, det.balance]
        yield f"{name} config", [sx.STPGDetector(**det.config()).config() == det.config(), det.trained_for]
        det.save(path="detector.safetensors")
        det = pickle.loads(pickle.dumps(copy.deepcopy(sx.STPGDetector.load(path="detector.safetensors"))))
        for kind, channel in channels(sig, 2, False):
            _, y = sx.transmit(sig, 2, seed=1, modulation=det.modulation, **channel)
            soft = det(y, sig, all_iterations=True, allow_half=False, modulation=det.modulation, **channel)
            yield f"{name} {kind}", [sketch(soft[:4]), sketch(det.llr(y, signature=sig, allow_half=False, **channel))]
        yield f"{name} steps", [sketch(steps) for steps in det.steps(sig, snr_db=6)]


@part(2e-3, 2e-3)
def training():
    sig = sx.Signature.gallager(24, 20, 6)
    x, y = sx.transmit(sig, 100, snr_db=9, seed=1)
    brief = {"seed": 2, "batches": 2, "batch_size": 16, "learning_rate": 1e-3}
    for method in (None, "paper"):
        det, reports = sx.STPGDetector(3), []
        extras = {"checkpoint": f"{method}.safetensors", "progress": lambda *done, to=reports: to.append(done)}
        learned = sx.train(det, sig, 9, learn_signature=method, **brief, **extras)
        yield f"the paper's, {method}", [*det.steps(learned, snr_db=9), sketch(learned.values)]
        yield f"progress, {method}", reports[-1][0] == reports[-1][1]
        named = ("snr_db", "fading", "seed", "learn_signature", "batches", "batch_size", "learning_rate")
        yield f"trained_for, {method}", [det.trained_for[name] for name in named]
    det = sx.STPGDetector(3, "layered", snr_range=(6, 12))
    same = sx.train(detector=det, signature=sig, fading="rayleigh-user", **brief)
    yield "scaled", [same is sig, error_rate(det(y, sig, snr_db=9), x) < 0.12]


@part(0.01, 3)
def simulations():
    sig = sx.Signature.gallager(24, 20, 6)
    budget = {"min_errors": 150, "max_bits": 2e4, "max_seconds": 1000, "progress": False}
    own = {
        "matched": lambda y, system, snr_db: (y @ system.to_dense()).numpy(),
        "damped": partial(sx.bp_detect, damping=0.5),
    }
    for name, chosen in (("one", "pg"), ("list", ["bp", "bp-layered", sx.STPGDetector(3, "layered")]), ("dict", own)):
        yield name, [counts(point) for point in sx.simulate(sig, chosen, [4, 7], **budget)]
    call = {"system": codebook(), "detectors": {"label": "bp"}, "snr_db": 9, "seed": 1, "fading": "rayleigh"}
    (point,) = sx.simulate(**call, **budget, output="out", scheduler=None)
    yield "codebook", counts(point)
    yield "ber.json", [counts(saved) for saved in saved_points("out")]
    yield "ber.csv", Path("out/ber.csv").read_text().splitlines()[0].split(",")[:14]
    made = sx.Point(**{name: getattr(point, name) for name in POINT_FIELDS})
    yield "Point", [counts(made), list(dataclasses.asdict(made))[:16]]
    yield "intervals", [1e3 * getattr(point, name) for name in POINT_FIELDS if name[:3] in ("ber", "fer")]
    keys = "version torch compiler backends_built backends_loaded instruction_set instruction_sets cuda_version"
    yield "build_info", {*keys.split(), "cuda_architectures", "cuda_problem"} <= set(sx.build_info())
    yield "version", scdma("--version").split() == ["scdma_ext", sx.__version__]


@part(0.01, 3)
def command_line():
    sig, machine = sx.Signature.gallager(24, 20, 6), "--device cpu --threads 1 --quiet"
    budget = f"--min-errors 100 --max-bits 1e4 --max-seconds 1000 {machine}"
    arrays = {"M": sig.to_dense().abs().T.numpy(), "other": np.eye(3), "B": codebook().to_dense().numpy()}
    scipy.io.savemat("all.mat", arrays)
    from_file = "--signature all.mat --variable M --transpose --random-signs"
    drawn = "--users 21 --chips 18 --sparsity 3 --mask peg --weights phases --system-seed 3 --modulation qpsk"
    runs = {
        "drawn": f"{drawn} --fading rayleigh --seed 4 --detector bp --damping 0.2 --iterations 3 --ebn0 0:4:2,9",
        "read": f"{from_file} --detector pg --detector stpg --iterations 3 --train-snr 8 --train-batches 1 --snr -1:1",
        "book": "--codebook all.mat --variable B --snr 9 --snr 10",
    }
    for name, options in runs.items():
        scdma(f"simulate {options} {budget} --output {name}")
        yield name, [counts(point) for point in saved_points(name)]
        yield f"{name} files", [Path(name, f"ber.{suffix}").exists() for suffix in ("csv", "png")]

    brief = f"--iterations 3 --batches 1 --batch-size 8 --learning-rate 0.001 --seed 1 {machine}"
    scdma(f"train {drawn} --fading rayleigh-user --detector stpg-layered --snr 6:8 {brief} --output ranged")
    yield "ranged", sx.STPGDetector.load("ranged/detector.safetensors").snr_range
    scdma(f"train {from_file} --snr 8 {brief}")
    scdma(f"simulate --model model --half {budget}")
    (point,) = saved_points("results")
    yield "model", [point["detector"], point["snr_db"], point["ber"] < 0.25]

    learned = sx.Signature.load("model/signature.safetensors")
    gains = 1 + wave(3, 24) / 3
    _, y = sx.transmit(learned, 3, snr_db=8, seed=1)
    np.save("y.npy", y.numpy())
    np.savez("columns.npz", Y=y.T.numpy(), G=gains.T.numpy())
    np.save("edges.npy", 1 + wave(3, 120).numpy() / 3)
    np.save("z.npy", sx.transmit(codebook(), 3, noise_var=0.1, seed=1)[1].numpy())
    columns = "columns.npz --frames-variable Y --user-gains columns.npz --gains-variable G --transpose-frames"
    detections = {
        "mask": f"y.npy {from_file} --seed 1 --snr 8 --iterations 4 --damping 0.1 --detector bp-layered",
        "model": "y.npy --model model --snr 8",
        "file": "y.npy --model model/detector.safetensors --signature model/signature.safetensors --snr 8",
        "columns": f"{columns} --signature model/signature.safetensors --snr 8 --modulation bpsk",
        "edges": "y.npy --edge-gains edges.npy --signature model/signature.safetensors --snr 8 --detector stpg-layered",
        "book": "z.npy --codebook all.mat --variable B --noise-var 0.1",
    }
    for name, options in detections.items():
        scdma(f"detect {options} {machine} --output bits.npy")
        yield f"detect {name}", hashed(torch.from_numpy(np.load("bits.npy")))
    scdma(f"detect {detections['book']} --llr --output llr.mat")
    yield "llr", sketch(1e3 * torch.from_numpy(scipy.io.loadmat("llr.mat")["llr"]).atan())
    scdma(f"detect {detections['model']} --half --output bits.csv")
    yield "half", list(np.loadtxt("bits.csv", delimiter=",").shape)
    yield "info", sx.__version__ in scdma("info")
