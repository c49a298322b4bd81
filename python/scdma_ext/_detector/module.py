import os
from typing import Any, Self

import torch
from torch import nn

from .._checks import one_of, whole_number
from .._ops.stpg import SCHEDULES, run_stpg
from .._storage import load_tensors, save_tensors
from .._system import Signature
from .._system.link import SNR_LIMIT_DB, Link, Number, receive, require_signature
from .._system.modulation import modulation_named
from .soft_output import BENDS, calibrated, gaussian_llrs
from .steps import SNR_KNOTS, PaperSteps, ScaledSteps, knot_weights

_KIND, _VERSION = "detector", 1


class STPGDetector(nn.Module):
    """STPG with trainable step sizes and softness. `scdma_ext.train` trains it; so can any torch optimiser.

    With the defaults it is the paper's detector: T + 1 parameters, and plain PG until it is trained. Any other
    choice trains two factors an iteration on a schedule derived from the signature and the noise level, and is
    useful untrained.

    Args:
        schedule: "layered" updates the users in turn, and needs about a third of the iterations.
        modulation: "bpsk", "qpsk", "4pam", "8pam", "16qam" or "64qam".
        snr_range: (low, high) in dB makes the parameters a function of the noise level.
        balance: allows for users of unequal power, as under fading. On by default, but for the paper's detector.
    """

    _log_slopes: torch.Tensor

    def __init__(
        self,
        iterations: int = 30,
        schedule: str = "flooding",
        *,
        modulation: str | None = None,
        snr_range: tuple[float, float] | None = None,
        balance: bool | None = None,
    ) -> None:
        super().__init__()
        one_of("schedule", schedule, SCHEDULES)
        self.iterations, self.schedule = whole_number("iterations", iterations, limit=2**20), schedule
        self.modulation = modulation or "bpsk"
        self.snr_range = None if snr_range is None else _checked_range(snr_range)
        as_in_paper = (
            schedule == "flooding" and modulation_named(modulation).bits == 1 and snr_range is None and not balance
        )
        self.balance = not as_in_paper if balance is None else bool(balance)
        self.trained_for: dict[str, Any] | None = None
        knots = 1 if snr_range is None else SNR_KNOTS
        self._steps = PaperSteps(iterations) if as_in_paper else ScaledSteps(iterations, schedule == "layered", knots)
        self.register_buffer("_log_slopes", torch.zeros(knots, len(BENDS)))

    def forward(
        self,
        y: torch.Tensor,
        signature: Signature,
        *,
        snr_db: Number | None = None,
        noise_var: Number | None = None,
        modulation: str | None = None,
        user_gains: torch.Tensor | None = None,
        edge_gains: torch.Tensor | None = None,
        all_iterations: bool = False,
        allow_half: bool = False,
    ) -> torch.Tensor:
        """Soft symbols [..., users]. The arguments are those of `stpg_detect`."""
        y, link = self._receive(
            y,
            signature,
            modulation,
            snr_db=snr_db,
            noise_var=noise_var,
            user_gains=user_gains,
            edge_gains=edge_gains,
        )
        return self._detect(y, link, all_iterations=all_iterations, allow_half=allow_half)

    def llr(self, y: torch.Tensor, signature: Signature, *, allow_half: bool = False, **channel: Any) -> torch.Tensor:
        """Bit LLRs ln P(0)/P(1), shaped as by `bp_detect`. Takes the channel's arguments as `forward` does.

        `train` calibrates them for the signature, the SNR or range of SNRs, and the fading that it is given.
        """
        y, link = self._receive(y, signature, channel.pop("modulation", None), **channel)
        raw = gaussian_llrs(y, link, self._detect(y, link, allow_half=allow_half))
        weights = self._knot_weights(link)
        return calibrated(
            raw, self._log_slopes[0] if weights is None else (weights[:, None] * self._log_slopes).sum(dim=0)
        )

    def steps(self, signature: Signature, **channel: Any) -> tuple[torch.Tensor, torch.Tensor]:
        """The gamma and alpha that it gives `stpg_detect` at this `snr_db` or `noise_var`."""
        require_signature(signature)
        link = Link(signature, (), self._log_slopes.dtype, modulation=self.modulation, **channel)
        return self._steps(link, self._knot_weights(link))

    def config(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return {
            "iterations": self.iterations,
            "schedule": self.schedule,
            "modulation": self.modulation,
            "snr_range": self.snr_range and list(self.snr_range),
            "balance": self.balance,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a safetensors file, atomically."""
        if not all(tensor.isfinite().all() for tensor in self.state_dict().values()):
            raise ValueError("the detector's parameters hold NaN or infinity; it is not saved")
        save_tensors(
            path,
            _KIND,
            _VERSION,
            self.state_dict(),
            {"config": self.config(), "trained_for": self.trained_for},
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        tensors, metadata = load_tensors(path, _KIND, _VERSION)
        try:
            detector = cls(**metadata["config"])
            detector.load_state_dict(tensors, assign=True)
            detector.trained_for = metadata["trained_for"]
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise ValueError(f"{path}: does not hold a whole detector ({error})") from error
        return detector

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.config().items())

    def _receive(
        self, y: torch.Tensor, signature: Signature, modulation: str | None, **channel: Any
    ) -> tuple[torch.Tensor, Link]:
        require_signature(signature)
        if modulation not in (None, self.modulation):
            raise ValueError(f"this detector is for {self.modulation}, not {modulation}")
        if self._log_slopes.device != signature.device:
            raise ValueError(
                f"the detector is on device {self._log_slopes.device}, but the signature is on {signature.device}; "
                "move one with .to()"
            )
        return receive(y, signature, modulation=self.modulation, **channel)

    def _knot_weights(self, link: Link) -> torch.Tensor | None:
        return None if self.snr_range is None else knot_weights(link, self.snr_range)

    def _detect(
        self,
        y: torch.Tensor,
        link: Link,
        iterations: int | None = None,
        all_iterations: bool = False,
        allow_half: bool = False,
    ) -> torch.Tensor:
        gamma, alpha = self._steps(link, self._knot_weights(link))
        if iterations is not None:
            gamma, alpha = gamma[:iterations], alpha[:iterations] if alpha.dim() else alpha
        return run_stpg(y, link, gamma, alpha, self.schedule, self.balance, all_iterations, allow_half)


def _checked_range(snr_range: Any) -> tuple[float, float]:
    try:
        low, high = map(float, snr_range)
    except (TypeError, ValueError):
        raise ValueError(f"snr_range must be (low, high) in dB, not {snr_range!r}") from None
    if not -SNR_LIMIT_DB <= low < high <= SNR_LIMIT_DB:
        raise ValueError(f"snr_range must be (low, high) with low < high, within {SNR_LIMIT_DB} dB; not {snr_range!r}")
    return low, high
