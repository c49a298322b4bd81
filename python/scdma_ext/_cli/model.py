"""The folder that `scdma train` fills and `--model` reads, and whether its detector suits a run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._detector import STPGDetector
from .._simulation.detectors import describe_snr
from .._system import Signature
from .messages import UsageError, say

DETECTOR = "detector.safetensors"
SIGNATURE = "signature.safetensors"
CHECKPOINT = "checkpoint.safetensors"
RECORD = "training.json"


def load_model(folder: Path) -> tuple[STPGDetector, Signature]:
    """The detector and the signature in a folder, on the CPU."""
    if not folder.is_dir():
        cause = "is a file" if folder.exists() else "does not exist"
        raise ValueError(f"--model takes the folder that `scdma train` saved, but {folder} {cause}")
    for name in (DETECTOR, SIGNATURE):
        if not (folder / name).exists():
            advice = "; run the same `scdma train` again to finish it" if (folder / RECORD).exists() else ""
            raise ValueError(f"{folder} holds no {name}{advice}")
    return STPGDetector.load(folder / DETECTOR), Signature.load(folder / SIGNATURE)


def model_modulation(network: STPGDetector, given: str | None) -> str:
    if given not in (None, network.modulation):
        raise UsageError(f"--modulation is {given}, but the model was trained for {network.modulation}")
    return network.modulation


def trained_span(network: STPGDetector) -> tuple[float, float] | None:
    """The lowest and the highest SNR that it was trained for."""
    snr_db = (network.trained_for or {}).get("snr_db")
    return network.snr_range or (None if snr_db is None else (snr_db, snr_db))


def warn_of_other_snrs(network: STPGDetector, snrs: Sequence[float], name: str = "The model") -> None:
    if span := trained_span(network):
        low, high = span
        if outside := [snr_db for snr_db in snrs if not low <= snr_db <= high]:
            trained = describe_snr(low if low == high else span)
            say(f"{name} was trained for {trained}, and may do worse at {outside[0]:g} dB.")


def warn_of_other_channel(network: STPGDetector, channel: Mapping[str, Any], name: str) -> None:
    if not network.trained_for:
        return
    trained = network.trained_for.get("channel") or {"fading": network.trained_for["fading"]}
    if trained["fading"] != channel["fading"]:
        say(f"{name} was trained with {trained['fading'] or 'no'} fading, unlike this run.")
    elif other := [
        key for key in {**trained, **channel} if key != "modulation" and trained.get(key) != channel.get(key)
    ]:
        say(f"{name} was trained on a channel that differs from this run's in {' and '.join(other)}.")


def warn_of_other_conditions(network: STPGDetector, snrs: Sequence[float], *, has_gains: bool) -> None:
    """For received frames, of whose channel little is known."""
    warn_of_other_snrs(network, snrs)
    if network.trained_for and bool(fading := network.trained_for["fading"]) != has_gains:
        say(f"The model was trained with {fading or 'no'} fading, unlike this run.")
