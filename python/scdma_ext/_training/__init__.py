"""Training of detectors and signatures."""

from .api import train
from .model_folder import ModelFolder, TrainedModel, load_model

__all__ = ["ModelFolder", "TrainedModel", "load_model", "train"]
