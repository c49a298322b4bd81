"""What depends on whether a system is a signature or a codebook."""

from typing import Any

from .._messages import argument
from .codebook import Codebook
from .modulation import Modulation, modulation_named
from .signature import Signature

System = Signature | Codebook


def require_system(system: Any) -> None:
    if not isinstance(system, (Signature, Codebook)):
        raise TypeError(f"expected a Signature or a Codebook, not {type(system).__name__}; see Signature.from_dense")


def require_signature(system: Any, needed_by: str = "STPG", instead: str = "bp") -> None:
    """`instead` names the detector to recommend for a codebook."""
    if isinstance(system, Codebook):
        other = argument("detector", instead, in_python=f"{instead}_detect")
        raise TypeError(f"{needed_by} needs a Signature; a Codebook is not linear in its symbols, so use " + other)
    require_system(system)


def modulation_for(system: System, name: str | None) -> Modulation:
    """Checks a user's `modulation` against the system. A codebook gets the default, which it does not use."""
    require_system(system)
    if name is not None and isinstance(system, Codebook):
        raise ValueError("a Codebook holds its own symbols and takes no " + argument("modulation"))
    return modulation_named(name)


def bits_per_symbol(system: System, modulation: Modulation) -> int:
    return system.bits if isinstance(system, Codebook) else modulation.bits


def bit_shape(system: System, modulation: Modulation) -> tuple[int, ...]:
    """The shape of one frame's bits, and of their LLRs."""
    bits = bits_per_symbol(system, modulation)
    return (system.users,) if bits == 1 else (system.users, bits)
