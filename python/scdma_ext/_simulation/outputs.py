"""Reading what a detector returns: LLRs or soft symbols, told apart by their shape."""

import numpy as np
import torch

from .._ops.frames import count_errors
from .._system import System
from .._system.modulation import MODULATIONS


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


def errors_per_frame(
    label: str, output: object, bits: torch.Tensor, system: System, modulation: str | None
) -> torch.Tensor:
    """The number of wrong bits in each frame, or -1 where the output holds a NaN."""
    soft = as_tensor(label, output, bits.device)
    if soft.shape == bits.shape and not soft.is_complex():
        return count_errors(soft, bits)
    expected = f"real LLRs {list(bits.shape)}"
    if modulation is not None:
        is_complex = MODULATIONS[modulation].is_complex
        if soft.shape == bits.shape[:2] and soft.is_complex() == is_complex:
            # The bits of QPSK are the signs of its two parts.
            margins = torch.view_as_real(soft) if modulation == "qpsk" else MODULATIONS[modulation].margins(soft)
            return count_errors(margins, bits)
        expected += f" or {'complex' if is_complex else 'real'} soft symbols {list(bits.shape[:2])}"
    raise ValueError(
        f"detector {label!r} returned a {'complex' if soft.is_complex() else 'real'} tensor "
        f"{list(soft.shape)}; for {len(bits)} frames of {system.users} users it must return {expected}"
    )


def refuse_hard_bits(label: str, output: object, bits: torch.Tensor) -> None:
    """Raise if the output is made of zeros and ones, which would all be read as bit 0."""
    soft = as_tensor(label, output, bits.device)
    ones, zeros = soft == 1, soft == 0
    if ones.any() and zeros.any() and (ones | zeros).all():
        raise ValueError(
            f"detector {label!r} returned only zeros and ones; bits are read from the sign, so for hard "
            "bits b, return 1.0 - 2.0 * b"
        )
