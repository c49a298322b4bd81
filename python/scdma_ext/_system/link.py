"""A system and a channel state, brought into the one form that the kernels take."""

import math
from typing import Unpack

import torch

from .._checks import Array, broadcast_to, tensor_on
from .._memo import Memo
from .._messages import argument
from .._tracing import are_plain_numbers
from .arithmetic import Number, energy_of, normalised, real_dtype, row_means, with_precision
from .channel_state import ChannelState, LinkKeywords
from .gather import gather_chips
from .graph import Graph, RealForm
from .observation import Observation
from .spreading import DTYPES
from .system import System, bit_shape, bits_per_symbol

# Normalising takes longer than detecting one frame of a small system.
_normalised = Memo[torch.Tensor]()
_MOST_REMEMBERED = 2**14  # values; with many more, comparing them costs as much


class Link:
    """y = (gains * values) x + w, with w of variance `noise_var`, which is one number.

    With snr_db, the values are scaled so that a chip's mean received power is the SNR, and the noise variance is 1.
    An SNR or a noise variance that differs between frames or samples is moved into the gains, so that a kernel always
    sees white noise.

    Attributes:
        values: [edges], or [edges, codewords]. Links may share them, so they are never written to.
        gains: [..., antennas * edges], antenna by antenna. None only with one antenna.
        whitening: [..., antennas * chips], what y must be multiplied by. None if the noise is white already.
        frame_power: [..., 1], the factor by which a frame's SNR exceeds that of the values. None if it does not vary.
    """

    def __init__(self, system: System, state: ChannelState, dtype: torch.dtype) -> None:
        snr_db, noise_var = state.snr_db, state.noise_var
        if (snr_db is None) == (noise_var is None):
            raise ValueError("give exactly one of " + argument("snr_db") + " and " + argument("noise_var"))
        self.system, self.mask, self.batch, self.dtype = system, system._mask, state.frames, dtype
        self.modulation, self.bits = state.modulation, bits_per_symbol(system, state.modulation)
        self._antenna_axis, self.antennas = state.antenna_axis, state.antennas
        self.values = with_precision(system.values, dtype)
        self.gains = state.edge_gains(self.mask, dtype)
        if self.gains is not None:
            self.gains = self._antennas_in_turn(self.gains).expand(*self.batch, self.antennas * self.mask.edges)
        self.noise_var: Number = 1.0
        self.whitening: torch.Tensor | None = None
        self.frame_power: torch.Tensor | None = None
        if snr_db is not None:
            self._set_snr(snr_db)
        elif noise_var is not None:
            self._set_noise(noise_var)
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
        return bit_shape(self.system, self.modulation)

    def sample_shape(self) -> tuple[int, ...]:
        """Of y as the user sees it."""
        return (*self.batch, *self._antenna_axis, self.mask.chips)

    def checked_prior(self, prior: Array | None) -> torch.Tensor | None:
        """LLRs of the bits, spread over the frames."""
        if prior is None:
            return None
        prior = tensor_on("prior", prior, self.system.device)
        if not prior.is_floating_point():
            raise TypeError(argument("prior") + f" must hold real LLRs, not dtype {prior.dtype}")
        return broadcast_to("prior", prior.to(self.dtype), self.batch, self.bit_shape())

    def _set_snr(self, snr_db: Number) -> None:
        if not isinstance(snr_db, torch.Tensor) or snr_db.dim() == 0:
            self._normalise(self.mask.chips * 10 ** (snr_db / 10))
            return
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


def receive(y: Array, system: System, **keywords: Unpack[LinkKeywords]) -> tuple[torch.Tensor, Link]:
    """Checks a detector's arguments, and returns what `whitened` does."""
    return whitened(Observation.parse(y, system, **keywords), system)


def whitened(observation: Observation, system: System) -> tuple[torch.Tensor, Link]:
    """The samples as [..., antennas * chips] in white noise, and their link, which takes on their precision."""
    y = observation.y
    if y.dtype in (torch.float16, torch.bfloat16) and torch.is_autocast_enabled(y.device.type):
        y = y.float()
    if y.dtype not in DTYPES:
        raise TypeError(f"y must have dtype float32, float64, complex64 or complex128, not {y.dtype}")
    link = Link(system, observation.channel, real_dtype(y))
    if y.is_complex() and not link.is_complex:
        raise TypeError(
            f"y has dtype {y.dtype}, but signature, symbols and gains are all real; "
            "name a complex modulation, or make the signature complex with .to(torch.complex64)"
        )
    if link.is_complex and not y.is_complex():
        raise TypeError(f"y has dtype {y.dtype}, but the signature, the symbols or the gains are complex")
    y = link._antennas_in_turn(y)
    return (y if link.whitening is None else y * link.whitening), link
