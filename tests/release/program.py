"""What the programs of all releases share. Their recorded results depend on it, so only add to it."""

import hashlib
import io
import json
import shlex
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import torch

import scdma_ext as sx
from scdma_ext._cli import main  # the entry point of `scdma`


def part_of(parts, rtol, atol):
    """The tolerances allow for another instruction set's rounding. Integers and text must be equal."""

    def register(function):
        parts[function.__name__] = (function, {"rtol": rtol, "atol": atol})
        return function

    return register


def scdma(command):
    """What the command prints. It must succeed."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(shlex.split(command))
    if status:
        raise RuntimeError(f"scdma {command} ended with status {status}: {err.getvalue()}")
    return out.getvalue()


def exit_status(command):
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        return main(shlex.split(command))


def wave(*shape, is_complex=False, dtype=torch.float32):
    """Irregular numbers that owe nothing to a random generator."""
    index = torch.arange(int(np.prod(shape)), dtype=torch.float64).reshape(shape)
    real = (index.square() + 1).sin()
    return torch.complex(real, (3 * index).cos()).to(dtype.to_complex()) if is_complex else real.to(dtype)


def tiny(weights="signs"):
    return sx.Signature.gallager(6, 4, 3, 1, weights=weights)


def codebook(dtype=torch.float32):
    mask = sx.Signature.gallager(6, 4, 3, weights="ones").to_dense()
    return sx.Codebook.from_dense(wave(4, 4, 6, is_complex=True, dtype=dtype) * mask[:, None])


def hashed(integers):
    return hashlib.sha256(integers.long().contiguous().numpy().astype("<i8").tobytes()).hexdigest()[:16]


def sketch(tensor):
    """A long tensor by its type, its ends and sums that every entry enters."""
    flat = tensor.detach().flatten()
    weighted = wave(2, len(flat), dtype=torch.float64) * flat / len(flat) ** 0.5
    return [list(tensor.shape), flat[:2], flat[-2:], weighted.sum(1)]


def counts(point):
    """Errors are floats, since rounding can turn a decision."""
    point = point if isinstance(point, dict) else vars(point)
    exact = [point[name] for name in ("detector", "bits", "frames", "status")]
    return [*exact, f"{point['snr_db']:.3f} {point['ebn0_db']:.3f}", float(point["bit_errors"])]


def saved_points(folder):
    return json.loads(Path(folder, "ber.json").read_text())["points"]


def error_rate(soft, x, modulation=None):
    return float((sx.to_bits(soft, modulation) != sx.to_bits(x, modulation)).float().mean())
