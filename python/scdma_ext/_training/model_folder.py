"""A folder that holds a trained detector and its signature: what `scdma train` writes, and each entry of the cache."""

import os
from pathlib import Path
from typing import NamedTuple

from .._detector import STPGDetector
from .._messages import argument
from .._storage import StrPath
from .._system import Signature

TRAINING_RECORD = "training.json"


class TrainedModel(NamedTuple):
    """A detector, and the signature that it is to be used with."""

    detector: STPGDetector
    signature: Signature


class ModelFolder:
    def __init__(self, path: StrPath) -> None:
        self.path = Path(path)
        self.detector = self.path / "detector.safetensors"
        self.signature = self.path / "signature.safetensors"
        self.checkpoint = self.path / "checkpoint.safetensors"

    def checkpoints(self) -> list[Path]:
        """Signature design keeps one for each of its stages."""
        return list(self.path.glob(f"{self.checkpoint.name}*"))

    def load(self, signature: Signature | None = None) -> TrainedModel:
        """On the CPU. The signature is read too, unless it is given."""
        return TrainedModel(STPGDetector.load(self.detector), signature or Signature.load(self.signature))

    def save(self, model: TrainedModel, *, with_signature: bool = True) -> None:
        if with_signature:
            model.signature.save(self.signature)
        model.detector.save(self.detector)  # last, since it marks the folder as complete
        for file in self.checkpoints():
            file.unlink()


def load_model(folder: StrPath) -> TrainedModel:
    """Reads the folder that `scdma train` wrote: `detector, signature = load_model(folder)`. Both are on the CPU."""
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"folder must be a path, not {folder!r}")
    model = ModelFolder(folder)
    if not model.path.is_dir():
        cause = "is a file" if model.path.exists() else "does not exist"
        taker = argument("model", in_python="load_model")
        raise ValueError(taker + f" takes the folder that `scdma train` saved, but {folder} {cause}")
    for file in (model.detector, model.signature):
        if not file.exists():
            is_begun = (model.path / TRAINING_RECORD).exists()
            raise ValueError(
                f"{folder} holds no {file.name}" + "; run the same `scdma train` again to finish it" * is_begun
            )
    return model.load()
