"""Training a built-in detector into a model folder, which `load_model` reads. The same call resumes."""

from typing import Any

from .._detector.built_ins import Settings, Trainable, entry_named
from .._messages import notify
from .._native import VERSION
from .._progress import Progress, show_progress
from .._simulation.lineup import built_in_curve
from .._simulation.scenario import Scenario, describe_system
from .._storage import RecordFormat, StrPath, folder_record, locked_folder, require_same, save_json
from .._system import Channel, Signature
from .._system.decibels import TrainingSnr, describe_snr
from .._training import ModelFolder, TrainedModel
from .._training.model_folder import TRAINING_RECORD
from .._training.recipe import make_recipe
from .._training.run import run_training

_RECORD = RecordFormat("scdma_ext training", 1)


def train_model(
    output: StrPath,
    name: str,
    signature: Signature,
    snr_db: TrainingSnr,
    *,
    channel: Channel,
    iterations: int | None,
    seed: int,
    progress: bool,
    **settings: Any,
) -> bool:
    """Returns False if the folder holds this model already. `settings` are the rest of `train`'s."""
    entry, scenario = entry_named(name, signature), Scenario(channel, seed)
    assert isinstance(entry, Trainable)
    scenario.check(signature)
    detector = built_in_curve(
        name, signature, scenario, Settings(iterations, train_snr_db=snr_db), Progress()
    ).detector.network
    assert detector is not None
    settings |= {
        "snr_db": None if isinstance(snr_db, tuple) else snr_db,
        "seed": seed,
        "learn_signature": entry.learn_signature,
    }
    configuration = {"system": describe_system(signature), "detector": detector.config(), **settings}
    configuration |= {key: value for key, value in channel._record(signature).items() if key != "modulation"}
    with locked_folder(output) as path:
        folder = ModelFolder(path)
        if saved := stored_training(path):
            require_same(path, saved, configuration)
        else:
            save_json(path / TRAINING_RECORD, _RECORD, {"configuration": configuration, "release": VERSION})
        if folder.detector.exists() and folder.signature.exists():
            folder.load()  # raises if a file is damaged
            return False
        if folder.checkpoint.exists():
            notify(f"Resuming from {folder.checkpoint}.")
        with show_progress(progress) as display:
            report = display.callback(f"training {name} for {describe_snr(snr_db)}")
            recipe = make_recipe(detector, channel=channel, **settings)
            learned = run_training(detector, signature, recipe, folder.checkpoint, report)
        folder.save(TrainedModel(detector, learned))
    return True


def stored_training(path: StrPath) -> dict[str, Any] | None:
    """The configuration of the training that a folder holds, finished or not."""
    folder = ModelFolder(path)
    files = [folder.detector, folder.signature, folder.checkpoint]
    content = folder_record(folder.path / TRAINING_RECORD, _RECORD, [file.name for file in files])
    return content["configuration"] if content and any(file.exists() for file in files) else None
