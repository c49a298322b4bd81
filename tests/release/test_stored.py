import pytest
import safetensors.torch

import scdma_ext as sx
from release import stored
from release.results import as_recorded


@pytest.mark.parametrize("kind", [sx.Signature, sx.Codebook])
def test_systems_open(kind):
    name = kind.__name__.lower()
    assert as_recorded(kind.load(stored.FOLDER / "systems" / f"{name}.safetensors").to_dense(), name)


@pytest.mark.parametrize("name", stored.DETECTORS)
def test_detectors_and_their_state_dicts_give_the_same_answers(name):
    loaded = sx.STPGDetector.load(stored.FOLDER / "detectors" / f"{name}.safetensors")
    assert loaded.trained_for["batch_size"] == 16
    filled = sx.STPGDetector(**stored.DETECTORS[name])
    filled.load_state_dict(safetensors.torch.load_file(stored.FOLDER / "detectors" / f"{name}-state.safetensors"))
    for detector in (loaded, filled):
        assert as_recorded(stored.answers(detector, stored.signature()), f"training {name}")


@pytest.mark.parametrize("name", stored.MODELS)
def test_a_finished_model_is_not_trained_again(name, released):
    folder = f"models/{name}-finished"
    released(folder)
    assert "already holds" in stored.train_model(name, folder)
    detector = sx.STPGDetector.load(f"{folder}/detector.safetensors")
    signature = sx.Signature.load(f"{folder}/signature.safetensors")
    assert as_recorded(stored.answers(detector, signature), f"model {name}")
