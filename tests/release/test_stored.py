import pickle

import pytest
import safetensors.torch

import scdma_ext as sx
from release import stored
from release.cases import each, each_release
from release.program import saved_points
from release.results import as_recorded, plain


@each_release()
@pytest.mark.parametrize("kind", [sx.Signature, sx.Codebook])
def test_systems_open(release, kind):
    name = kind.__name__.lower()
    assert as_recorded(release, kind.load(release.folder / "systems" / f"{name}.safetensors").to_dense(), name)


@each("DETECTORS")
def test_detectors_and_their_state_dicts_give_the_same_answers(release, name):
    loaded = sx.STPGDetector.load(release.folder / "detectors" / f"{name}.safetensors")
    assert loaded.trained_for["batch_size"] == 16
    filled = sx.STPGDetector(**release.calls.DETECTORS[name])
    filled.load_state_dict(safetensors.torch.load_file(release.folder / "detectors" / f"{name}-state.safetensors"))
    for detector in (loaded, filled):
        assert as_recorded(release, stored.answers(detector, stored.signature()), f"training {name}")


@each("MODELS")
def test_a_finished_model_is_not_trained_again(release, name, released):
    folder = f"models/{name}-finished"
    released(folder)
    assert "already holds" in stored.train_model(release.calls, name, folder)
    detector = sx.STPGDetector.load(f"{folder}/detector.safetensors")
    signature = sx.Signature.load(f"{folder}/signature.safetensors")
    assert as_recorded(release, stored.answers(detector, signature), f"model {name}")


@each_release()
def test_results_are_read_as_they_were_stored(release):
    for name in release.calls.RUNS:
        folder = release.folder / "runs" / f"{name}-finished"
        for saved, point in zip(saved_points(folder), sx.load_results(folder), strict=True):
            assert plain({field: getattr(point, field) for field in saved}) == plain(saved), name


@each_release(having="to_pickle")
def test_pickled_objects_load_and_work(release):
    objects = pickle.loads((release.folder / "objects.pickle").read_bytes())
    for these in (objects, pickle.loads(pickle.dumps(objects))):
        assert as_recorded(release, release.calls.use_pickled(these), "pickle")
