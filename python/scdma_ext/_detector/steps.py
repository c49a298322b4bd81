"""Where a detector's step sizes and softness come from."""

import math

import torch
from torch import nn

from .._ops.spread import to_chips
from .._system.link import Link, energy_of, squared_magnitude

SNR_KNOTS = 3  # a detector for a range of SNRs has its parameters at both ends and in the middle


class PaperSteps(nn.Module):
    """The paper's T + 1 numbers. A step size is the square of a trained number, so it cannot turn negative."""

    def __init__(self, iterations: int) -> None:
        super().__init__()
        self.step_root = nn.Parameter(torch.full((iterations,), 0.1))
        self.alpha = nn.Parameter(torch.tensor(2.0))

    def forward(self, link: Link, knot_weights: torch.Tensor | None) -> tuple[torch.Tensor, torch.Tensor]:
        return self.step_root.square(), self.alpha


class ScaledSteps(nn.Module):
    """Two trained factors an iteration, on a schedule that is derived from the signature and the noise level."""

    def __init__(self, iterations: int, layered: bool, knots: int) -> None:
        super().__init__()
        self.layered = layered
        self.log_step = nn.Parameter(torch.zeros(knots, iterations))
        self.log_softness = nn.Parameter(torch.zeros(knots, iterations))

    def forward(self, link: Link, knot_weights: torch.Tensor | None) -> tuple[torch.Tensor, torch.Tensor]:
        gamma, alpha = starting_schedule(link, self.log_step.shape[1], self.layered)
        logs = torch.stack([self.log_step, self.log_softness]).to(link.dtype)
        factors = (logs[:, 0] if knot_weights is None else (knot_weights[:, None] * logs).sum(dim=1)).exp()
        return gamma * factors[0], alpha * factors[1]


def starting_schedule(link: Link, iterations: int, layered: bool) -> tuple[torch.Tensor, torch.Tensor]:
    """With gamma = 1 / (a user's SNR), r is its matched filter's output after cancelling the others, and the
    posterior mean of its symbol is tanh(SINR r). So alpha rises from the SINR with nothing cancelled towards the
    SNR of a user alone, but not so far that early mistakes freeze. The constants round off what training finds
    on the paper's system: sweeps gain from over-relaxation, and flooding must be damped.
    """
    mask, scheme = link.mask, link.modulation
    powers = squared_magnitude(link.values) / link.noise_var
    user_snr = link.mean_user_energy() / link.noise_var
    on_chips = to_chips(mask, powers, powers.new_ones(mask.users))
    # What the other users put on a user's chips, weighted as its matched filter weighs them.
    interference = (energy_of(on_chips) - energy_of(powers)) / (user_snr * mask.users)
    axis_share = (2 if link.is_complex else 1) / scheme.axes
    first_sinr = axis_share * user_snr / (1 + interference.clamp(min=0))
    level_snr = axis_share * user_snr * scheme.unit**2 * scheme.axes

    progress = torch.linspace(0, 1, iterations, dtype=link.dtype, device=powers.device)
    first = 1.3 * first_sinr
    last = 1 / (1.5 / level_snr + 1 / ((12 if layered else 4) * first_sinr))
    relaxation = 1.2 + 0.4 * torch.sin(math.pi * progress) if layered else 0.6 + 0.2 * progress
    return relaxation / user_snr, first * (last / first) ** progress


def knot_weights(link: Link, snr_range: tuple[float, float]) -> torch.Tensor:
    """Interpolates linearly in dB between the knots, and holds the ends outside the range."""
    snr_db = 10 * torch.log10(energy_of(link.values) / (link.mask.chips * link.noise_var))
    low, high = snr_range
    position = ((snr_db - low) / (high - low)).clamp(0, 1) * (SNR_KNOTS - 1)
    return (1 - (position - torch.arange(SNR_KNOTS, device=position.device)).abs()).clamp(min=0)
