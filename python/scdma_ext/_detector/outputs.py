"""Reading what a detector returns: LLRs or soft symbols, which differ in shape if a symbol has several bits."""

import math

import numpy as np
import torch

from .._checks import as_tensor
from .._system.modulation import Modulation

_FEWEST_TO_JUDGE = 24  # so many LLRs are all positive once in 16 million runs
_MOST_TO_JUDGE = 2**14
_IMPLAUSIBLE = 1e-6
_LARGEST_SOFT_SYMBOL = 2.0  # with room for a scale factor


def as_output(label: str, returned: object, device: torch.device) -> torch.Tensor:
    """What a detector returned, as a tensor on `device` in at least single precision."""
    if isinstance(returned, np.ndarray):
        returned = as_tensor(f"the result of detector {label!r}", returned.copy())  # the detector may reuse its array
    if not isinstance(returned, torch.Tensor):
        raise TypeError(f"detector {label!r} returned a {type(returned).__name__}, not a tensor")
    output = returned.detach().to(device).resolve_conj().resolve_neg()
    return output.float() if output.is_floating_point() and output.element_size() < 4 else output


def as_soft_bits(label: str, output: torch.Tensor, shape: tuple[int, ...], modulation: Modulation) -> torch.Tensor:
    """A number for each bit, negative where the decision is 1. `shape` is that of the bits, [frames, users, ...]."""
    if not (output.is_floating_point() or output.is_complex()):
        raise TypeError(
            f"detector {label!r} returned {output.dtype}; it must return floating-point LLRs or soft "
            "symbols (for hard bits b, return 1.0 - 2.0 * b)"
        )
    if output.shape == shape and not output.is_complex():
        return output
    expected = f"real LLRs {list(shape)}"
    if modulation.bits > 1:
        if output.shape == shape[:2] and output.is_complex() == modulation.is_complex:
            # The bits of QPSK are the signs of its two parts.
            return torch.view_as_real(output) if modulation.name == "qpsk" else modulation.margins(output)
        expected += f" or {'complex' if modulation.is_complex else 'real'} soft symbols {list(shape[:2])}"
    raise ValueError(
        f"detector {label!r} returned a {'complex' if output.is_complex() else 'real'} tensor "
        f"{list(output.shape)}; for {shape[0]} frames of {shape[1]} users it must return {expected}"
    )


def refuse_unsigned(label: str, output: torch.Tensor) -> None:
    """Raises for hard bits and for probabilities, which would all be read as bit 0."""
    if output.is_complex() or not _lie_from_0_to_1(output):
        return
    if ((output == 0) | (output == 1)).all():
        raise ValueError(
            f"detector {label!r} returned only zeros and ones; bits are read from the sign, so for hard "
            "bits b, return 1.0 - 2.0 * b. For probabilities p of bit 1, return torch.logit(1 - p)"
        )
    if output.numel() >= _FEWEST_TO_JUDGE:
        raise ValueError(
            f"detector {label!r} returned only numbers from 0 to 1, as probabilities are; bits are read from the "
            "sign, so for probabilities p of bit 1, return the LLRs torch.logit(1 - p)"
        )


def cannot_be_llrs(output: torch.Tensor) -> bool:
    """Whether these are soft symbols, hard decisions or probabilities, judged without knowing the sent bits.

    All of those are small. So are LLRs at a very low SNR, but then they are nearly Gaussian, and their spread says
    how likely it is that none of them is larger.
    """
    values = output.flatten()[:_MOST_TO_JUDGE]
    values = values[~values.isnan()]
    if len(values) < _FEWEST_TO_JUDGE or not 0 < (largest := float(values.abs().max())) <= _LARGEST_SOFT_SYMBOL:
        return False
    spread = float(values.double().square().mean().sqrt())
    return _lie_from_0_to_1(values) or math.erf(max(largest, 1) / (spread * math.sqrt(2))) ** len(values) < _IMPLAUSIBLE


def _lie_from_0_to_1(values: torch.Tensor) -> bool:
    low, high = map(float, values.aminmax())
    return 0 <= low < high <= 1
