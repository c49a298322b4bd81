"""One use of a system: its modulation, noise level and channel gains, checked and brought into one form."""

import math
from typing import Any

import torch

from .._checks import broadcast_to, one_of, tensor_on
from .codebook import Codebook
from .graph import RealForm
from .modulation import modulation_named
from .signature import Signature

System = Signature | Codebook
Number = float | torch.Tensor

FADINGS = (None, "rayleigh", "rayleigh-user")
SNR_LIMIT_DB = 200  # squared distances still fit float32

# torch splits longer sums among threads, which would make their rounding depend on the number of threads.
_SERIAL_SUM = 32768
_ROW = 4096


class Link:
    """y = (gains * values) x + w, with w of variance `noise_var`.

    With snr_db the values are scaled so that a chip receives n0 on average, and the noise variance is 1.
    """

    def __init__(
        self,
        system: System,
        batch: tuple[int, ...],
        dtype: torch.dtype,
        *,
        snr_db: Number | None = None,
        noise_var: Number | None = None,
        modulation: str | None = None,
        user_gains: torch.Tensor | None = None,
        edge_gains: torch.Tensor | None = None,
    ) -> None:
        if (snr_db is None) == (noise_var is None):
            raise ValueError("give exactly one of snr_db and noise_var")
        self.bits = bits_per_symbol(system, modulation)
        self.system, self.mask, self.batch, self.dtype = system, system._mask, batch, dtype
        self.modulation = modulation_named(modulation)
        values = with_precision(system.values, dtype)
        if noise_var is None:
            level = _number("snr_db", snr_db, -SNR_LIMIT_DB, SNR_LIMIT_DB, system.device)
            self.values = normalised(values, system.chips * 10 ** (level / 10))
            self.noise_var: Number = 1.0
        else:
            self.values = values
            self.noise_var = _number("noise_var", noise_var, 1e-30, 1e30, system.device)
        self.gains = self._edge_gains(user_gains, edge_gains)
        complex_values = values.is_complex() or (self.gains is not None and self.gains.is_complex())
        self.form = RealForm(complex_values, self.modulation.is_complex)
        self.is_complex = self.form.chip_parts == 2

    def _edge_gains(self, by_user: torch.Tensor | None, by_edge: torch.Tensor | None) -> torch.Tensor | None:
        if by_user is not None and by_edge is not None:
            raise ValueError("give user_gains or edge_gains, not both")
        device = self.system.device
        if by_user is not None:
            by_user = broadcast_to(
                "user_gains", tensor_on("user_gains", by_user, device), self.batch, (self.mask.users,)
            )
            return with_precision(by_user, self.dtype).index_select(-1, self.mask.indices[1])
        if by_edge is not None:
            by_edge = broadcast_to(
                "edge_gains", tensor_on("edge_gains", by_edge, device), self.batch, (self.mask.edges,)
            )
            return with_precision(by_edge, self.dtype)
        return None

    def faded_values(self) -> torch.Tensor:
        """A signature's values as received: [edges], or [..., edges] under fading."""
        return self.values if self.gains is None else self.gains * self.values

    def mean_user_energy(self) -> torch.Tensor:
        """|a_i|^2 averaged over the users, before fading."""
        return energy_of(self.values) / self.mask.users

    def bit_shape(self) -> tuple[int, ...]:
        return (self.mask.users,) if self.bits == 1 else (self.mask.users, self.bits)


def receive(y: torch.Tensor, system: System, **channel: Any) -> tuple[torch.Tensor, Link]:
    """Checks received frames against the system. Their precision is that of the computation."""
    _require_system(system)
    tensor_on("y", y, system.device)
    if y.dtype in (torch.float16, torch.bfloat16) and torch.is_autocast_enabled(y.device.type):
        y = y.float()
    if y.dtype not in (torch.float32, torch.float64, torch.complex64, torch.complex128):
        raise TypeError(f"y must have dtype float32, float64, complex64 or complex128, not {y.dtype}")
    if y.dim() == 0 or y.shape[-1] != system.chips:
        raise ValueError(f"y must have shape [..., {system.chips}], a sample for each chip, not {list(y.shape)}")
    link = Link(system, tuple(y.shape[:-1]), real_dtype(y), **channel)
    if y.is_complex() and not link.is_complex:
        raise TypeError(
            f"y has dtype {y.dtype}, but signature, symbols and gains are all real; "
            "name a complex modulation, or make the signature complex with .to(torch.complex64)"
        )
    if link.is_complex and not y.is_complex():
        raise TypeError(f"y has dtype {y.dtype}, but the signature, the symbols or the gains are complex")
    return y, link


def _require_system(system: Any) -> None:
    if not isinstance(system, (Signature, Codebook)):
        raise TypeError(f"expected a Signature or a Codebook, not {type(system).__name__}; see Signature.from_dense")


def require_signature(system: Any) -> None:
    if isinstance(system, Codebook):
        raise TypeError("STPG needs a Signature; a Codebook is not linear in its symbols, so use bp_detect")
    _require_system(system)


def bits_per_symbol(system: System, modulation: str | None) -> int:
    _require_system(system)
    if not isinstance(system, Codebook):
        return modulation_named(modulation).bits
    if modulation is not None:
        raise ValueError("a Codebook holds its own symbols and takes no modulation")
    return system.bits


def has_complex_samples(system: System, modulation: str | None, fading: str | None) -> bool:
    one_of("fading", fading, FADINGS)
    return system.values.is_complex() or modulation_named(modulation).is_complex or fading is not None


def ebn0_db(system: System, snr_db: float, modulation: str | None = None, fading: str | None = None) -> float:
    """Real noise of unit variance has N0 = 2; complex noise of unit variance has N0 = 1."""
    noise_density = 1 if has_complex_samples(system, modulation, fading) else 2
    bits_per_chip = bits_per_symbol(system, modulation) * system.users / system.chips
    return snr_db - 10 * math.log10(noise_density * bits_per_chip)


def real_dtype(tensor: torch.Tensor) -> torch.dtype:
    return torch.float64 if tensor.dtype in (torch.float64, torch.complex128) else torch.float32


def with_precision(tensor: torch.Tensor, dtype: torch.dtype) -> torch.Tensor:
    if tensor.is_complex():
        dtype = torch.complex128 if dtype == torch.float64 else torch.complex64
    return tensor if tensor.dtype == dtype else tensor.to(dtype)


def squared_magnitude(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.real.square() + tensor.imag.square() if tensor.is_complex() else tensor * tensor


def _in_rows(flat: torch.Tensor) -> torch.Tensor:
    return torch.nn.functional.pad(flat, (0, -flat.shape[0] % _ROW)).view(-1, _ROW)


def energy_of(values: torch.Tensor) -> torch.Tensor:
    """|A|_F^2, or a codebook's mean energy in a frame."""
    squares = squared_magnitude(values)
    if squares.dim() == 2:
        squares = squares.mean(dim=1)
    return (squares if squares.shape[0] < _SERIAL_SUM else _in_rows(squares).sum(dim=1)).sum()


def normalised(values: torch.Tensor, energy: Number) -> torch.Tensor:
    if values.shape[0] == 0:
        raise ValueError("a signature with no edges has no power, so it has no SNR; give noise_var")
    return scaled(values, torch.sqrt(energy / energy_of(values)))


def scaled(values: torch.Tensor, factor: torch.Tensor) -> torch.Tensor:
    """values * factor, such that the factor's gradient too is summed in a fixed order."""
    if values.dim() != 1 or values.shape[0] < _SERIAL_SUM:
        return values * factor
    rows = _in_rows(values)
    return (rows * factor.expand(rows.shape[0], 1)).flatten()[: values.shape[0]]


def _number(name: str, value: Any, low: float, high: float, device: torch.device) -> Number:
    if isinstance(value, torch.Tensor):
        if value.numel() != 1 or value.is_complex():
            raise ValueError(f"{name} must be one real number, not a tensor of shape {list(value.shape)}")
        if value.device.type == "cpu" and not torch.compiler.is_compiling() and not value.requires_grad:
            return _number(name, value.item(), low, high, device)
        # Reading it would synchronise or cut a gradient, so a value out of range shows as NaN instead.
        value = tensor_on(name, value, device).reshape(())
        return torch.where((value >= low) & (value <= high), value, math.nan)
    if isinstance(value, (bool, str, complex)) or not (isinstance(value, (int, float)) or hasattr(value, "__float__")):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not low <= value <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value}")
    return float(value)
