import os
from dataclasses import replace
from typing import Any, NamedTuple, Self, Unpack

import torch
from torch import nn

from .._checks import Array, one_of, whole_number
from .._constants import warn_of_lost_gradient
from .._memo import Memo
from .._ops.soft_output import BENDS, settings_of, soft_output
from .._ops.stpg import SCHEDULES, StpgPlan, plan_stpg
from .._storage import RecordFormat, load_tensors, save_tensors
from .._system import ChannelState, Observation, Signature
from .._system.channel_state import SNR_LIMIT_DB, LinkKeywords
from .._system.link import Link, receive, whitened
from .._system.modulation import BPSK, modulation_named
from .._system.spreading import DTYPES
from .._system.system import require_signature
from .._tracing import are_plain_numbers
from .kind import KIND_KEY, kind_tensor, stored_schedule_version
from .overshoot import may_overshoot, warn_of_overshoot
from .schedule import SCHEDULE_VERSION, equalised_noise, unknown_share
from .steps import SNR_KNOTS, PaperSteps, ScaledSteps, between_knots, knot_weights

_FORMAT = RecordFormat("detector", 2)


class _PreparedCall(NamedTuple):
    """All that a call needs besides the samples and the prior."""

    link: Link
    plan: StpgPlan
    llr_settings: torch.Tensor | None  # if LLRs are wanted
    doubtful_steps: torch.Tensor | None  # the paper's gamma, unless it is known to be safe here


# Preparing takes longer than detecting one frame.
_prepared = Memo[_PreparedCall]()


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
        scheme = modulation_named(modulation)
        self.modulation = scheme.name
        self.snr_range = None if snr_range is None else _checked_range(snr_range)
        is_bpsk = scheme.levels == 2 and scheme == BPSK  # `levels` refuses 8psk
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
        prior: Array | None = None,
        all_iterations: bool = False,
        allow_half: bool = False,
        **keywords: Unpack[LinkKeywords],
    ) -> torch.Tensor:
        """Soft symbols [..., users]. The arguments are those of `stpg_detect`."""
        return self._run(y, signature, prior, keywords, False, bool(all_iterations), bool(allow_half))

    def llr(
        self,
        y: Array,
        signature: Signature,
        *,
        prior: Array | None = None,
        allow_half: bool = False,
        **keywords: Unpack[LinkKeywords],
    ) -> torch.Tensor:
        """Bit LLRs ln P(0)/P(1), shaped as by `bp_detect`. Takes the channel's arguments as `forward` does.

        `train` calibrates them for the signature, the SNR or range of SNRs, and the channel that it is given.

        Args:
            prior: LLRs shaped like the result, which includes them; subtract them for extrinsic LLRs.
        """
        return self._run(y, signature, prior, keywords, True, False, bool(allow_half))

    def steps(self, signature: Signature, **keywords: Unpack[LinkKeywords]) -> tuple[torch.Tensor, torch.Tensor]:
        """The gamma and alpha that it gives `stpg_detect` on this channel: [T], or [..., T] if they differ by frame."""
        state = ChannelState.parse(signature, None, **self._checked(signature, keywords))
        link = Link(signature, state, self._log_slopes.dtype)
        if assumed := self._assumed_channel(link, state, None):
            link = Link(signature, assumed, link.dtype)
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
        save_tensors(path, _FORMAT, self.state_dict(), {"config": self.config(), "trained_for": self.trained_for})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        record = load_tensors(path, _FORMAT)
        try:
            detector = cls(**record.content["config"])
            detector.load_state_dict(record.tensors, assign=True)
            detector.trained_for = record.content["trained_for"]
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
            raise ValueError(
                f"this detector is for {self.modulation}, not {keywords['modulation']}; "
                f"make one with modulation={keywords['modulation']!r}"
            )
        if self._log_slopes.device != signature.device:
            raise ValueError(
                f"the detector is on device {self._log_slopes.device}, but the signature is on {signature.device}; "
                "move one with .to()"
            )
        return {**keywords, "modulation": self.modulation}

    def _assumed_channel(self, link: Link, state: ChannelState, unknown: torch.Tensor | None) -> ChannelState | None:
        """What a scaled detector assumes in place of the true channel, if the noise differs within a frame."""
        if isinstance(self._steps, PaperSteps) or not state.noise_varies_within_frame:
            return None
        return replace(state, noise_var=equalised_noise(link, unknown))

    def _run(
        self,
        y: Array,
        signature: Signature,
        prior: Array | None,
        keywords: LinkKeywords,
        as_llr: bool,
        all_iterations: bool,
        allow_half: bool,
    ) -> torch.Tensor:
        call = (
            None if prior is not None else self._remembered(y, signature, keywords, as_llr, all_iterations, allow_half)
        )
        if call is not None and isinstance(y, torch.Tensor):
            checked = None
        else:
            observation = Observation.parse(y, signature, **self._checked(signature, keywords))
            y, link = whitened(observation, signature)
            checked = link.checked_prior(prior)
            unknown = None if checked is None else unknown_share(link, checked)
            if assumed := self._assumed_channel(link, observation.channel, unknown):
                y, link = whitened(Observation(observation.y, assumed), signature)
            call = self._prepare(link, unknown, as_llr, all_iterations, allow_half)
        estimates = call.plan(y, checked)
        if call.doubtful_steps is not None:
            last = estimates[-1] if all_iterations else estimates
            warn_of_overshoot(y, call.link, call.doubtful_steps, last, keywords.get("snr_db"), self._trained_db())
        if call.llr_settings is None:
            return estimates
        return soft_output(y, call.link, estimates, call.llr_settings, checked)

    def _remembered(
        self, y: Array, signature: Signature, keywords: LinkKeywords, *options: bool
    ) -> _PreparedCall | None:
        """The preparation of an earlier call with the same numbers, if this call is simple enough to share one."""
        if torch.compiler.is_compiling() or not (isinstance(y, torch.Tensor) and isinstance(signature, Signature)):
            return None
        if not _holds_only_constants(keywords):
            return None
        values = signature.values
        sources = (values, self._log_slopes, *self._steps.trained())
        if not are_plain_numbers(y, *sources) or y.dtype not in DTYPES or y.shape[-1:] != (signature.chips,):
            return None

        def prepare() -> _PreparedCall:
            _, link = receive(y, signature.with_values(values.clone()), **self._checked(signature, keywords))
            call = self._prepare(link, None, *options)
            steps = call.doubtful_steps
            is_safe = steps is None or not may_overshoot(call.link, steps, self._trained_db())
            return call._replace(doubtful_steps=None) if is_safe else call

        kind = (self.schedule, self.modulation, self.snr_range, self.balance, self._schedule_version())
        key = (id(self), kind, self._trained_db(), signature._mask, values.dtype, y.dtype, options, *keywords.items())
        return _prepared.get(key, sources, prepare)

    def _prepare(
        self, link: Link, unknown: torch.Tensor | None, as_llr: bool, all_iterations: bool, allow_half: bool
    ) -> _PreparedCall:
        return _PreparedCall(
            link,
            self._plan(link, None, unknown, all_iterations, allow_half),
            self._llr_settings(link, unknown) if as_llr else None,
            self._steps(link, None)[0] if isinstance(self._steps, PaperSteps) else None,
        )

    def _plan(
        self,
        link: Link,
        iterations: int | None = None,
        unknown: torch.Tensor | None = None,
        all_iterations: bool = False,
        allow_half: bool = False,
    ) -> StpgPlan:
        gamma, alpha = self._steps(link, self._knot_weights(link), unknown)
        if iterations is not None:
            gamma, alpha = gamma[..., :iterations], alpha[..., :iterations] if alpha.dim() else alpha
        return plan_stpg(link, gamma, alpha, self.schedule, self.balance, all_iterations, allow_half)

    def _llr_settings(self, link: Link, unknown: torch.Tensor | None = None) -> torch.Tensor:
        log_slopes = between_knots(self._log_slopes.to(link.dtype), self._knot_weights(link))
        # Once the other users are known, the LLRs are exact as they are.
        return settings_of(link, (log_slopes if unknown is None else log_slopes * unknown).exp())

    def _knot_weights(self, link: Link) -> torch.Tensor | None:
        return None if self.snr_range is None else knot_weights(link, self.snr_range)

    def _trained_span(self) -> tuple[float, float] | None:
        """The lowest and the highest SNR that it was trained for."""
        snr_db = self._trained_db()
        return self.snr_range or (None if snr_db is None else (snr_db, snr_db))

    def _trained_db(self) -> float | None:
        return self.trained_for.get("snr_db") if self.trained_for else None


def _holds_only_constants(keywords: LinkKeywords) -> bool:
    """Whether the keywords hold nothing that differs by frame, and nothing that can change in place."""
    for name, value in keywords.items():
        is_level = name in ("snr_db", "noise_var") and (isinstance(value, float) or type(value) is int)
        if not (is_level or value is None or isinstance(value, str)):
            return False
    return True


def _checked_range(snr_range: Any) -> tuple[float, float]:
    warn_of_lost_gradient("snr_range", snr_range, "it is read as plain numbers")
    try:
        with torch.no_grad():
            low, high = map(float, snr_range)
    except (TypeError, ValueError):
        raise ValueError(f"snr_range must be (low, high) in dB, not {snr_range!r}") from None
    if not -SNR_LIMIT_DB <= low < high <= SNR_LIMIT_DB:
        raise ValueError(f"snr_range must be (low, high) with low < high, within {SNR_LIMIT_DB} dB; not {snr_range!r}")
    return low, high
