"""Reading what a detector returns: LLRs or soft symbols, told apart by their shape."""

import numpy as np
import torch

from .._system.modulation import MODULATIONS

_FEWEST_TO_JUDGE = 24  # so many LLRs are all positive once in 16 million runs


def as_tensor(label: str, output: object, device: torch.device) -> torch.Tensor:
    """A detector's output as a floating-point tensor on `device`."""
    if isinstance(output, np.ndarray) and output.dtype.kind in "biufc":
        output = torch.from_numpy(output.copy())
    if not isinstance(output, torch.Tensor):
        raise TypeError(f"detector {label!r} returned a {type(output).__name__}, not a tensor")
    if not (output.is_floating_point() or output.is_complex()):
        raise TypeError(
            f"detector {label!r} returned {output.dtype}; it must return floating-point LLRs or soft "
            "symbols (for hard bits b, return 1.0 - 2.0 * b)"
        )
    soft = output.detach().to(device).resolve_conj().resolve_neg()
    return soft.float() if soft.element_size() < 4 else soft


def as_margins(label: str, output: object, bits: torch.Tensor, modulation: str | None) -> torch.Tensor:
    """A number for each of the `bits`, which is negative where the detector decides on a one."""
    soft = as_tensor(label, output, bits.device)
    if soft.shape == bits.shape and not soft.is_complex():
        return soft
    expected = f"real LLRs {list(bits.shape)}"
    if modulation is not None:
        is_complex = MODULATIONS[modulation].is_complex
        if soft.shape == bits.shape[:2] and soft.is_complex() == is_complex:
            # The bits of QPSK are the signs of its two parts.
            return torch.view_as_real(soft) if modulation == "qpsk" else MODULATIONS[modulation].margins(soft)
        expected += f" or {'complex' if is_complex else 'real'} soft symbols {list(bits.shape[:2])}"
    raise ValueError(
        f"detector {label!r} returned a {'complex' if soft.is_complex() else 'real'} tensor "
        f"{list(soft.shape)}; for {len(bits)} frames of {bits.shape[1]} users it must return {expected}"
    )


def refuse_unsigned(label: str, output: object, bits: torch.Tensor) -> None:
    """Raise for hard bits and for probabilities, which would all be read as bit 0."""
    soft = as_tensor(label, output, bits.device)
    if soft.is_complex():
        return
    low, high = map(float, soft.aminmax())
    if not 0 <= low < high <= 1:
        return
    if ((soft == 0) | (soft == 1)).all():
        raise ValueError(
            f"detector {label!r} returned only zeros and ones; bits are read from the sign, so for hard "
            "bits b, return 1.0 - 2.0 * b. For probabilities p of bit 1, return torch.logit(1 - p)"
        )
    if soft.numel() >= _FEWEST_TO_JUDGE:
        raise ValueError(
            f"detector {label!r} returned only numbers from 0 to 1, as probabilities are; bits are read from the "
            "sign, so for probabilities p of bit 1, return the LLRs torch.logit(1 - p)"
        )
