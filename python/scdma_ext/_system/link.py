"""One use of a system: its modulation, noise level and channel gains, checked and brought into one form."""

import math
from typing import Any, Never, TypedDict, Unpack

import numpy as np
import torch
from numpy.typing import NDArray

from .._checks import MOST_ANTENNAS, broadcast_to, real_number, spreads_over, tensor_on, whole_number
from .._memo import Memo
from .._tracing import are_plain_numbers, can_be_read
from .arithmetic import Number, energy_of, normalised, real_dtype, row_means, with_precision
from .codebook import Codebook
from .gather import gather_chips, gather_matrix, gather_users
from .graph import Graph, RealForm
from .modulation import modulation_named
from .signature import Signature
from .spreading import DTYPES

System = Signature | Codebook
Array = torch.Tensor | NDArray[Any]

SNR_LIMIT_DB = 200  # squared distances still fit float32

# Normalising takes longer than detecting one frame of a small system.
_normalised = Memo[torch.Tensor]()
_MOST_REMEMBERED = 2**14  # values; with many more, comparing them costs as much


class LinkKeywords(TypedDict, total=False):
    """What `transmit` and every detector are told of the channel. docs/conventions.md defines them."""

    snr_db: float | Array | None
    noise_var: float | Array | None
    modulation: str | None
    user_gains: Array | None
    edge_gains: Array | None
    antennas: int | None


class Link:
    """y = (gains * values) x + w, with w of variance `noise_var`, which is one number.

    With snr_db the values are scaled so that a chip receives n0 on average, and the noise variance is 1. An SNR
    or a noise level that varies becomes part of the gains: y must then be multiplied by `whitening`, if there is
    one, and `frame_power` is the factor by which a frame's SNR exceeds that of the values.

    Attributes:
        values: [edges], or [edges, codewords]. Links may share them, so they are never written to.
        gains: [..., antennas * edges], antenna by antenna. None only with one antenna.
        whitening: [..., antennas * chips] or None.
        frame_power: [..., 1] or None.
    """

    def __init__(
        self,
        system: System,
        batch: tuple[int, ...],
        dtype: torch.dtype,
        *,
        snr_db: float | Array | None = None,
        noise_var: float | Array | None = None,
        modulation: str | None = None,
        user_gains: Array | None = None,
        edge_gains: Array | None = None,
        antennas: int | None = None,
        **unknown: Never,
    ) -> None:
        if unknown:
            raise _unexpected(next(iter(unknown)))
        if (snr_db is None) == (noise_var is None):
            raise ValueError("give exactly one of snr_db and noise_var")
        self.bits = bits_per_symbol(system, modulation)
        self.system, self.mask, self.batch, self.dtype = system, system._mask, batch, dtype
        self.modulation = modulation_named(modulation)
        self._antenna_axis = antenna_axis(antennas)
        self.antennas = self._antenna_axis[0] if self._antenna_axis else 1
        self.values = with_precision(system.values, dtype)
        self.gains = self._edge_gains(user_gains, edge_gains)
        self.noise_var: Number = 1.0
        self.whitening: torch.Tensor | None = None
        self.frame_power: torch.Tensor | None = None
        if noise_var is None:
            self._set_snr(_level("snr_db", snr_db, -SNR_LIMIT_DB, SNR_LIMIT_DB, system.device))
        else:
            self._set_noise(_level("noise_var", noise_var, 1e-30, 1e30, system.device))
        if self.gains is None and self.antennas > 1:
            self._amplify(torch.ones((), dtype=dtype, device=system.device))
        complex_values = self.values.is_complex() or (self.gains is not None and self.gains.is_complex())
        self.form = RealForm(complex_values, self.modulation.is_complex)
        self.is_complex = self.form.chip_parts == 2

    @property
    def stacked(self) -> Graph:
        """The mask with antennas as extra chips, which y and the gains fit."""
        return self.mask.stacked(self.antennas)

    def stacked_values(self) -> torch.Tensor:
        """A signature's values on the edges of `stacked`, before fading."""
        return self.values if self.antennas == 1 else self.values.repeat(self.antennas)

    def faded_values(self) -> torch.Tensor:
        """A signature's values as received: [edges], or with gains [..., antennas * edges]."""
        return self.values if self.gains is None else self.gains * self.stacked_values()

    def mean_user_energy(self) -> torch.Tensor:
        """|a_i|^2 over all antennas, averaged over the users, before fading. [..., 1] if there is a `frame_power`."""
        energy = energy_of(self.values) / (self.mask.users / self.antennas)
        return energy if self.frame_power is None else energy * self.frame_power

    def bit_shape(self) -> tuple[int, ...]:
        return (self.mask.users,) if self.bits == 1 else (self.mask.users, self.bits)

    def sample_shape(self) -> tuple[int, ...]:
        """Of y as the user sees it."""
        return (*self.batch, *self._antenna_axis, self.mask.chips)

    def checked_prior(self, prior: Array | None) -> torch.Tensor | None:
        """LLRs of the bits, spread over the frames."""
        if prior is None:
            return None
        prior = tensor_on("prior", prior, self.system.device)
        if not prior.is_floating_point():
            raise TypeError(f"prior must hold real LLRs, not dtype {prior.dtype}")
        return broadcast_to("prior", prior.to(self.dtype), self.batch, self.bit_shape())

    def _edge_gains(self, by_user: Array | None, by_edge: Array | None) -> torch.Tensor | None:
        if by_user is None and by_edge is None:
            return None
        if by_user is not None and by_edge is not None:
            raise ValueError("give user_gains or edge_gains, not both")
        mask, axis = self.mask, self._antenna_axis
        name = "edge_gains" if by_user is None else "user_gains"
        given = tensor_on(name, by_edge if by_user is None else by_user, self.system.device)
        gains, matrix = with_precision(given, self.dtype), (*axis, mask.chips, mask.users)
        row = (*axis, mask.edges if by_user is None else mask.users)
        if spreads_over(gains.shape, self.batch, row):
            gains = gains if by_user is None else gather_users(mask, gains)
        elif by_user is None and spreads_over(gains.shape, self.batch, matrix):
            gains = gather_matrix(mask, gains)
        else:
            other = "or" if by_user is None else "or be given as edge_gains of"
            raise ValueError(
                f"{name} must have shape {[*self.batch, *row]} {other} chips x users {[*self.batch, *matrix]}, "
                f"not {list(gains.shape)}"
            )
        return (gains.flatten(-2) if axis else gains).expand(*self.batch, self.antennas * mask.edges)

    def _set_snr(self, snr_db: Number) -> None:
        if not isinstance(snr_db, torch.Tensor) or snr_db.dim() == 0:
            self._normalise(self.mask.chips * 10 ** (snr_db / 10))
            return
        if not spreads_over(snr_db.shape, self.batch, ()):
            raise ValueError(
                f"snr_db must be one number or broadcast against the frames {list(self.batch)}, "
                f"but has shape {list(snr_db.shape)}"
            )
        self._normalise(self.mask.chips)
        self.frame_power = torch.exp(snr_db.to(self.dtype) * (math.log(10) / 10)).expand(self.batch)[..., None]
        self._amplify(self.frame_power.sqrt())

    def _normalise(self, energy: Number) -> None:
        values = self.values
        if isinstance(energy, torch.Tensor) or not are_plain_numbers(values) or values.numel() > _MOST_REMEMBERED:
            self.values = normalised(values, energy)
        else:
            key = (values.shape, values.stride(), values.dtype, energy)
            self.values = _normalised.get(key, [values], lambda: normalised(values, energy))

    def _set_noise(self, noise_var: Number) -> None:
        if not isinstance(noise_var, torch.Tensor) or noise_var.dim() == 0:
            self.noise_var = noise_var
            return
        if not spreads_over(noise_var.shape, self.sample_shape(), ()):
            per_frame = [*self.batch, *[1] * (1 + len(self._antenna_axis))]
            raise ValueError(
                f"noise_var must be one number or broadcast against y {list(self.sample_shape())}, but has shape "
                f"{list(noise_var.shape)}; one for each frame is {per_frame}"
            )
        precision = 1 / noise_var.to(self.dtype).expand(self.sample_shape())
        whitening = precision.sqrt()
        self._amplify(self._antennas_in_turn(gather_chips(self.mask, whitening)))
        self.whitening = self._antennas_in_turn(whitening)
        self.frame_power = row_means(self._antennas_in_turn(precision))

    def _antennas_in_turn(self, tensor: torch.Tensor) -> torch.Tensor:
        return tensor.flatten(-2) if self._antenna_axis else tensor

    def _amplify(self, factor: torch.Tensor) -> None:
        gains = factor if self.gains is None else self.gains * factor
        self.gains = gains.expand(*self.batch, self.antennas * self.mask.edges)


def _unexpected(keyword: str) -> TypeError:
    if keyword == "ebn0_db":
        remedy = "give snr_db=channel.snr_db(system, ebn0_db), from a Channel with the same modulation and fading"
    elif keyword in ("channel", "fading"):
        remedy = (
            "with a Channel, take actual, known = channel.draw(system, frames), "
            "and give **actual to transmit and **known to a detector"
        )
    else:
        remedy = f"besides its own arguments, this function takes {', '.join(LinkKeywords.__annotations__)}"
    return TypeError(f"unexpected keyword argument {keyword!r}; {remedy}")


def antenna_axis(antennas: int | None) -> tuple[int, ...]:
    """What `antennas` adds to the shapes of y and the gains."""
    return () if antennas is None else (whole_number("antennas", antennas, limit=MOST_ANTENNAS + 1),)


def receive(y: Array, system: System, **keywords: Unpack[LinkKeywords]) -> tuple[torch.Tensor, Link]:
    """Checks received frames against the system. Their precision is that of the computation.

    Returns them as [..., antennas * chips], in white noise.
    """
    _require_system(system)
    y = tensor_on("y", y, system.device)
    if y.dtype in (torch.float16, torch.bfloat16) and torch.is_autocast_enabled(y.device.type):
        y = y.float()
    if y.dtype not in DTYPES:
        raise TypeError(f"y must have dtype float32, float64, complex64 or complex128, not {y.dtype}")
    frame = (*antenna_axis(keywords.get("antennas")), system.chips)
    if y.shape[-len(frame) :] != frame:
        raise ValueError(
            f"y must have shape [..., {', '.join(map(str, frame))}], a sample for each "
            f"{'antenna and ' * (len(frame) - 1)}chip, not {list(y.shape)}"
        )
    link = Link(system, tuple(y.shape[: -len(frame)]), real_dtype(y), **keywords)
    if y.is_complex() and not link.is_complex:
        raise TypeError(
            f"y has dtype {y.dtype}, but signature, symbols and gains are all real; "
            "name a complex modulation, or make the signature complex with .to(torch.complex64)"
        )
    if link.is_complex and not y.is_complex():
        raise TypeError(f"y has dtype {y.dtype}, but the signature, the symbols or the gains are complex")
    y = link._antennas_in_turn(y)
    return (y if link.whitening is None else y * link.whitening), link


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


def _level(name: str, value: Any, low: float, high: float, device: torch.device) -> Number:
    """A number, a tensor without dimensions, or a tensor of several numbers."""
    if isinstance(value, np.ndarray):
        value = tensor_on(name, value, device)
    if not isinstance(value, torch.Tensor):
        return real_number(name, value, low, high)
    if value.is_complex() or value.dtype == torch.bool:
        raise ValueError(f"{name} must hold real numbers, not dtype {value.dtype}")
    if can_be_read(value) and not value.requires_grad:
        if value.numel() == 1:
            return real_number(name, value.item(), low, high)
        for extreme in value.aminmax() if value.numel() else ():
            real_number(name, extreme.item(), low * (1 - 1e-6) if low > 0 else low, high * (1 + 1e-6))
        return tensor_on(name, value, device)
    # Reading it would synchronise or cut a gradient, so a value out of range shows as NaN instead.
    value = tensor_on(name, value, device)
    value = value.reshape(()) if value.numel() == 1 else value
    return torch.where((value >= low) & (value <= high), value, math.nan)
