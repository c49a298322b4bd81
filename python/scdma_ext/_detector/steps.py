"""Where a detector's step sizes and softness come from."""

import torch
from torch import nn

from .._system.arithmetic import energy_of
from .._system.link import Link
from .schedule import SCHEDULE_VERSION, starting_schedule

SNR_KNOTS = 3  # a detector for a range of SNRs has its parameters at both ends and in the middle


class PaperSteps(nn.Module):
    """The paper's T + 1 parameters. A step size is the square of a parameter, so it cannot turn negative."""

    def __init__(self, iterations: int) -> None:
        super().__init__()
        self.step_root = nn.Parameter(torch.full((iterations,), 0.1))
        self.alpha = nn.Parameter(torch.tensor(2.0))

    def trained(self) -> tuple[torch.Tensor, torch.Tensor]:
        return self.step_root, self.alpha

    def forward(
        self, link: Link, knot_weights: torch.Tensor | None, unknown: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        return self.step_root.square(), self.alpha.clone()  # a copy, since the caller may keep it


class ScaledSteps(nn.Module):
    """Trained factors on each iteration's gamma and alpha, which are derived from the signature and the noise level."""

    version = 1  # of the starting schedule, for a module that was pickled without one

    def __init__(self, iterations: int, layered: bool, knots: int) -> None:
        super().__init__()
        self.layered, self.version = layered, SCHEDULE_VERSION
        self.log_step = nn.Parameter(torch.zeros(knots, iterations))
        self.log_softness = nn.Parameter(torch.zeros(knots, iterations))

    def trained(self) -> tuple[torch.Tensor, torch.Tensor]:
        return self.log_step, self.log_softness

    def forward(
        self, link: Link, knot_weights: torch.Tensor | None, unknown: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        gamma, alpha = starting_schedule(link, self.log_step.shape[1], self.layered, self.version, unknown)
        step, softness = (between_knots(logs.to(link.dtype), knot_weights) for logs in self.trained())
        return gamma * step.exp(), alpha * softness.exp()


def snr_db_of(link: Link) -> torch.Tensor:
    """The link's SNR in dB: one number, or [..., 1] if it differs between frames."""
    snr = energy_of(link.values) / (link.mask.chips * link.noise_var)
    return 10 * torch.log10(snr if link.frame_power is None else snr * link.frame_power)


def knot_weights(link: Link, snr_range: tuple[float, float]) -> torch.Tensor:
    """Weights [..., knots] that interpolate linearly in dB between the knots. An SNR outside the range is clamped."""
    low, high = snr_range
    position = ((snr_db_of(link) - low) / (high - low)).clamp(0, 1) * (SNR_KNOTS - 1)
    return (1 - (position - torch.arange(SNR_KNOTS, device=position.device)).abs()).clamp(min=0)


def between_knots(rows: torch.Tensor, weights: torch.Tensor | None) -> torch.Tensor:
    """Interpolates the rows [knots, n] to [..., n]. Without weights there is only one knot."""
    return rows[0] if weights is None else (weights[..., None] * rows).sum(dim=-2)
