import os
from typing import Any, Self, Unpack

import torch
from torch import nn

from .._checks import one_of, whole_number
from .._ops.soft_output import BENDS, settings_of, soft_output
from .._ops.stpg import SCHEDULES, run_stpg
from .._storage import load_tensors, save_tensors
from .._system import Signature
from .._system.link import SNR_LIMIT_DB, Array, Link, LinkKeywords, antenna_axis, receive, require_signature
from .._system.modulation import modulation_named
from .kind import KIND_KEY, kind_tensor, stored_schedule_version
from .overshoot import warn_of_overshoot
from .schedule import SCHEDULE_VERSION
from .steps import SNR_KNOTS, PaperSteps, ScaledSteps, between_knots, knot_weights

_KIND, _VERSION = "detector", 2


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
        is_bpsk = modulation_named(modulation).levels == 2 and self.modulation == "bpsk"  # 8psk has no levels
        as_in_paper = schedule == "flooding" and is_bpsk and snr_range is None and not balance
        self.balance = not as_in_paper if balance is None else bool(balance)
        self.trained_for: dict[str, Any] | None = None
        knots = 1 if snr_range is None else SNR_KNOTS
        self._steps = PaperSteps(iterations) if as_in_paper else ScaledSteps(iterations, schedule == "layered", knots)
        self.register_buffer("_log_slopes", torch.zeros(knots, len(BENDS)))

    def forward(
        self,
        y: Array,
        signature: Signature,
        *,
        all_iterations: bool = False,
        allow_half: bool = False,
        **keywords: Unpack[LinkKeywords],
    ) -> torch.Tensor:
        """Soft symbols [..., users]. The arguments are those of `stpg_detect`."""
        y, link = self._receive(y, signature, **keywords)
        estimates = self._detect(y, link, all_iterations=all_iterations, allow_half=allow_half)
        self._check_steps(y, link, estimates[-1] if all_iterations else estimates, keywords)
        return estimates

    def llr(
        self, y: Array, signature: Signature, *, allow_half: bool = False, **keywords: Unpack[LinkKeywords]
    ) -> torch.Tensor:
        """Bit LLRs ln P(0)/P(1), shaped as by `bp_detect`. Takes the channel's arguments as `forward` does.

        `train` calibrates them for the signature, the SNR or range of SNRs, and the channel that it is given.
        """
        y, link = self._receive(y, signature, **keywords)
        estimates = self._detect(y, link, allow_half=allow_half)
        self._check_steps(y, link, estimates, keywords)
        return self._llr(y, link, estimates)

    def steps(self, signature: Signature, **keywords: Unpack[LinkKeywords]) -> tuple[torch.Tensor, torch.Tensor]:
        """The gamma and alpha that it gives `stpg_detect` on this channel: [T], or [..., T] if they differ by frame."""
        keywords = self._checked(signature, keywords)
        link = Link(signature, _frames_of(signature, keywords), self._log_slopes.dtype, **keywords)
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

    def _kind(self) -> dict[str, Any]:
        """What gives the parameters their meaning. Their shapes tell the number of iterations."""
        return {name: value for name, value in self.config().items() if name != "iterations"}

    def _schedule_version(self) -> int:
        return self._steps.version if isinstance(self._steps, ScaledSteps) else SCHEDULE_VERSION

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination[prefix + KIND_KEY] = kind_tensor(self._kind() | {"starting_schedule": self._schedule_version()})

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *rest: Any, **named: Any) -> None:
        version = stored_schedule_version(state_dict.pop(prefix + KIND_KEY, None), self._kind())
        given = state_dict.get(f"{prefix}_steps.log_step")
        if isinstance(self._steps, ScaledSteps) and getattr(given, "shape", None) == self._steps.log_step.shape:
            self._steps.version = version
        super()._load_from_state_dict(state_dict, prefix, *rest, **named)

    def _checked(self, signature: Signature, keywords: LinkKeywords) -> LinkKeywords:
        require_signature(signature)
        if keywords.get("modulation") not in (None, self.modulation):
            raise ValueError(f"this detector is for {self.modulation}, not {keywords['modulation']}")
        if self._log_slopes.device != signature.device:
            raise ValueError(
                f"the detector is on device {self._log_slopes.device}, but the signature is on {signature.device}; "
                "move one with .to()"
            )
        return {**keywords, "modulation": self.modulation}

    def _receive(self, y: Array, signature: Signature, **keywords: Unpack[LinkKeywords]) -> tuple[torch.Tensor, Link]:
        return receive(y, signature, **self._checked(signature, keywords))

    def _check_steps(self, y: torch.Tensor, link: Link, estimates: torch.Tensor, keywords: LinkKeywords) -> None:
        if isinstance(self._steps, PaperSteps):
            gamma, trained_db = self._steps(link, None)[0], (self.trained_for or {}).get("snr_db")
            warn_of_overshoot(y, link, gamma, estimates, keywords.get("snr_db"), trained_db)

    def _llr(self, y: torch.Tensor, link: Link, estimates: torch.Tensor) -> torch.Tensor:
        slopes = between_knots(self._log_slopes.to(link.dtype), self._knot_weights(link)).exp()
        return soft_output(y, link, estimates, settings_of(link, slopes))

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
            gamma, alpha = gamma[..., :iterations], alpha[..., :iterations] if alpha.dim() else alpha
        return run_stpg(y, link, gamma, alpha, self.schedule, self.balance, all_iterations, allow_half)


def _frames_of(signature: Signature, keywords: LinkKeywords) -> tuple[int, ...]:
    """The frames' dimensions, as far as the noise level and the gains show them."""
    shapes, row = [], 1 + len(antenna_axis(keywords.get("antennas")))
    for name, own in {"snr_db": 0, "noise_var": row, "user_gains": row, "edge_gains": row}.items():
        shape = tuple(getattr(keywords.get(name), "shape", ()))
        is_matrix = name == "edge_gains" and shape[-1:] != signature.values.shape
        shapes.append(shape[: max(0, len(shape) - own - is_matrix)])
    return tuple(torch.broadcast_shapes(*shapes))


def _checked_range(snr_range: Any) -> tuple[float, float]:
    try:
        low, high = map(float, snr_range)
    except (TypeError, ValueError):
        raise ValueError(f"snr_range must be (low, high) in dB, not {snr_range!r}") from None
    if not -SNR_LIMIT_DB <= low < high <= SNR_LIMIT_DB:
        raise ValueError(f"snr_range must be (low, high) with low < high, within {SNR_LIMIT_DB} dB; not {snr_range!r}")
    return low, high
