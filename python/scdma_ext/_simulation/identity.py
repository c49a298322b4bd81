"""What is stored with a point to tell whether the same detector, fading and code would be run again."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from .._extension import build_info
from .._system.graph import as_pairs
from .chunks import Job
from .curve import Curve
from .digests import detector_digest, is_ours
from .scenario import Scenario
from .variables import Variables

_PROBE_FRAMES = 16
_ROUNDING, _PLAIN_DIFFERENCE = 1e-4, 1e-2
_CAN_CHANGE_RESULTS = ("scdma_ext", "torch", "python", "instruction_set")


@dataclass(frozen=True)
class Identity:
    """Its fields are JSON.

    Attributes:
        digest: of the detector's code, arguments and weights. None for a built-in one that its settings describe.
        probe: sums up the outputs of a user's detector for a few fixed frames. None if they are random.
        made_by: the software and instruction set.
        variables: the "digest" of all that the user's own objects can read, whether that "is_complete", and what it
            was "made_by". None if the point has no such objects.
    """

    digest: str | None
    probe: list[float] | None
    made_by: Mapping[str, Any]
    variables: Any

    @property
    def release(self) -> str:
        return self.made_by["scdma_ext"]


class Change(NamedTuple):
    what: str
    certain: bool  # or else other software or another processor may be the only cause


def environment() -> dict[str, Any]:
    build = build_info()
    return {
        "scdma_ext": build["version"],
        "torch": build["torch"],
        "instruction_set": build["instruction_set"],
        "python": platform.python_version(),
        "platform": platform.platform(),
        "threads": torch.get_num_threads(),
    }


def identify(curve: Curve, job: Job) -> Identity:
    """Runs the user's own objects twice, to see whether they are random and which variables they change."""
    probes, variables = [], []
    for _ in range(2):
        if curve.is_custom:
            probes.append(_probe(job))
        if parts := custom_parts(curve):
            curve.scenario.draw(curve.system, job.snr_db, range(1))
            variables.append(Variables(parts))
    now = environment()
    made_by = {name: now[name] for name in _CAN_CHANGE_RESULTS}
    return Identity(
        detector_digest(job.system, job.detector.function) if curve.is_custom or curve.prepare else None,
        probes[0] if probes and _alike(probes[0], probes[1]) else None,
        made_by,
        _described(variables[0], variables[1], made_by) if variables else None,
    )


def custom_parts(curve: Curve) -> dict[str, Any]:
    """The user's own objects that the curve depends on, by what messages call them."""
    function = curve.detector.function
    own = {f"detector {curve.label!r}": function} if curve.is_custom and not is_ours(function) else {}
    return own | curve.scenario.custom_parts(curve.system)


def detector_change(known: Identity, now: Identity, curve: Curve) -> Change | None:
    """How the detector differs from the one that was stored. Their settings are taken to be equal."""
    moved = _moved(known.made_by)
    if now.digest is None:
        is_other_half = curve.settings.get("allow_half") and "scdma_ext" in moved
        return Change("16-bit numbers", certain=False) if is_other_half else None
    if not curve.is_custom:
        return None if now.digest == known.digest else Change("trained parameters", certain=not moved)
    same_outputs = None if known.probe is None else now.probe is not None and _alike(known.probe, now.probe)
    if now.digest == known.digest:
        return Change("answers", certain=not moved) if same_outputs is False else None
    # Bytecode differs between Python versions, and a library's code between its releases.
    if same_outputs and moved.keys() - {"instruction_set"}:
        return None
    return Change("code, arguments or weights", certain="python" not in moved)


def variables_changed(known: Identity, now: Identity) -> bool | None:
    """Whether the user's own objects read other values than before. None if that cannot be told."""
    if now.variables is None:
        return False
    if not isinstance(known.variables, dict):
        return None
    if known.variables["digest"] == now.variables["digest"]:
        return False if now.variables["is_complete"] else None
    return None if _moved(known.variables["made_by"]) else True


def plainly_differs(known: Identity, now: Identity) -> bool:
    """Whether the outputs for ordinary frames differ by more than rounding. Hard frames can amplify rounding."""
    if known.probe is None or now.probe is None:
        return True
    half = len(known.probe) // 2
    return not _alike(known.probe[:half], now.probe[:half], _PLAIN_DIFFERENCE)


def old_environment(known: Identity) -> str:
    """Names what has changed since, as in "with torch 2.13"; empty if nothing has."""
    names = {"python": "Python", "instruction_set": "instruction set"}
    moved = " and ".join(f"{names.get(name, name)} {old}" for name, old in _moved(known.made_by).items())
    return moved and f"with {moved}"


def _moved(made_by: Mapping[str, Any]) -> dict[str, Any]:
    now = environment()
    return {name: made_by[name] for name in _CAN_CHANGE_RESULTS if made_by[name] != now[name]}


def _described(first: Variables, second: Variables, made_by: Mapping[str, Any]) -> dict[str, Any]:
    return {"digest": first.digest_of_constants(second), "is_complete": second.is_complete, "made_by": made_by}


@torch.no_grad()
def _probe(job: Job) -> list[float]:
    summaries, scenario = [], Scenario(job.scenario.channel, job.scenario.seed)
    frames = range(min(_PROBE_FRAMES, scenario.chunk_sizes(job.system)[1]))
    # At a high SNR all good detectors agree, so in a second set each frame is mixed with its neighbour.
    for interference in (0.0, 0.7):
        observation = scenario.draw(job.system, job.snr_db, frames).observation
        observation.y = observation.y + interference * observation.y.roll(1, 0)
        output = job.detector(observation, job.system)
        job.detector.soft_bits(output, observation, job.system)
        soft = as_pairs(output.cpu())
        bounded = soft.double().nan_to_num().atan().reshape(min(4, len(frames)), -1)
        pattern = torch.arange(bounded.shape[1], dtype=torch.float64).square().cos()
        summaries += [bounded.abs().mean(1), bounded @ pattern / bounded.shape[1] ** 0.5]
    return [round(value, 7) for value in torch.cat(summaries).tolist()]


def _alike(first: list[float], second: list[float], tolerance: float = _ROUNDING) -> bool:
    return bool(np.allclose(first, second, rtol=0, atol=tolerance))
