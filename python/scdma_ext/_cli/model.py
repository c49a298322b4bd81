"""The folder that `scdma train` fills and `--model` reads."""

from pathlib import Path

from .._detector import STPGDetector
from .._system import Signature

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
