import copy
import io
import pickle

import pytest
import safetensors.torch
import torch

import scdma_ext as sx
from scdma_ext._detector.kind import kind_tensor
from scdma_ext._storage import RecordFormat, save_tensors

SMALL, POSITIVE = sx.Signature.gallager(60, 50, 6), sx.Signature.gallager(60, 50, 6, weights="ones")
KINDS = [{}, {"schedule": "layered"}, {"snr_range": (4, 9)}, {"modulation": "16qam"}]


@pytest.mark.parametrize("kind", KINDS)
def test_a_detector_survives_saving_copying_and_pickling(tmp_path, device, kind):
    detector, signature = sx.STPGDetector(3, **kind).to(device), SMALL.to(device)
    sx.train(detector, signature, None if "snr_range" in kind else 6, batches=1, batch_size=8)
    detector.save(tmp_path / "detector")
    y = sx.transmit(signature, 3, snr_db=6, seed=0, modulation=detector.modulation)[1]
    for twin in (
        sx.STPGDetector.load(tmp_path / "detector").to(device),
        copy.deepcopy(detector),
        pickle.loads(pickle.dumps(detector)),
    ):
        assert (twin.config(), twin.trained_for) == (detector.config(), detector.trained_for)
        assert torch.equal(twin.llr(y, signature, snr_db=6), detector.llr(y, signature, snr_db=6))


def test_a_file_of_version_1_opens(tmp_path):
    config = {
        "iterations": 2,
        "schedule": "flooding",
        "modulation": "bpsk",
        "snr_range": None,
        "balance": False,
    }
    tensors = {
        "_steps.step_root": torch.tensor([0.5, 0.25]),
        "_steps.alpha": torch.tensor(3.0),
        "_log_slopes": torch.zeros(1, 8),
    }
    save_tensors(tmp_path / "file", RecordFormat("detector", 1), tensors, {"config": config, "trained_for": None})
    gamma, alpha = sx.STPGDetector.load(tmp_path / "file").steps(SMALL, snr_db=0)
    assert (gamma.tolist(), alpha.item()) == ([0.25, 0.0625], 3)
    save_tensors(
        tmp_path / "file",
        RecordFormat("detector", 1),
        tensors,
        {"config": config | {"iterations": 3}, "trained_for": None},
    )
    with pytest.raises(ValueError, match="whole detector"):
        sx.STPGDetector.load(tmp_path / "file")


def test_the_starting_schedule_that_stored_detectors_build_on_stays():
    """A user's SNR is 5 and the interference on its chips 5, so the first SINR is 5 / 6."""
    gamma, alpha = sx.STPGDetector(3, "layered").steps(SMALL, noise_var=1)
    assert gamma.tolist() == pytest.approx([0.24, 0.32, 0.24])
    assert alpha.tolist() == pytest.approx([13 / 12, (13 / 12 * 2.5) ** 0.5, 2.5])
    gamma, alpha = sx.STPGDetector(2, balance=True).steps(SMALL, noise_var=1)
    assert [*gamma.tolist(), *alpha.tolist()] == pytest.approx([0.12, 0.16, 13 / 12, 5 / 3])


def test_the_damping_that_stored_detectors_build_on_stays():
    """The top eigenvalue is 6, so the shares are 1 / (1 + 1.7 * 0.8) and 1 / (1 + 1.7 * 0.5)."""
    gamma, alpha = sx.STPGDetector(2, balance=True).steps(POSITIVE, noise_var=1)
    assert alpha.tolist() == pytest.approx([1 + 1 / 12 / 2.36, 1 + 2 / 3 / 1.85])
    assert (gamma * alpha).tolist() == pytest.approx([0.12 * 13 / 12 / 2.36, 0.16 * 5 / 3 / 1.85])


def test_what_the_first_release_stored_keeps_its_undamped_schedule(tmp_path):
    fresh = sx.STPGDetector(2, balance=True)
    state = {name: tensor for name, tensor in fresh.state_dict().items() if name != "_kind"}
    save_tensors(tmp_path / "old", RecordFormat("detector", 1), state, {"config": fresh.config(), "trained_for": None})
    sx.STPGDetector.load(tmp_path / "old").save(tmp_path / "saved again")
    filled, pickled = copy.deepcopy(fresh), copy.deepcopy(fresh)
    filled.load_state_dict(state)
    del pickled._steps.version
    for detector in (filled, pickled, *(sx.STPGDetector.load(tmp_path / name) for name in ("old", "saved again"))):
        assert torch.cat(detector.steps(POSITIVE, noise_var=1)).tolist() == pytest.approx([0.12, 0.16, 13 / 12, 5 / 3])
    filled.load_state_dict(fresh.state_dict())
    torch.testing.assert_close(filled.steps(POSITIVE, noise_var=1), fresh.steps(POSITIVE, noise_var=1))


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize(
    "other", [{"schedule": "flooding"}, {"modulation": "16qam"}, {"snr_range": (0, 5)}, {"balance": False}]
)
def test_a_state_of_another_kind_is_refused_before_anything_changes(other, strict):
    config = {"iterations": 3, "schedule": "layered", "snr_range": (4, 9)}
    source, target, right = (torch.nn.Sequential(sx.STPGDetector(**config | more)) for more in ({}, other, {}))
    torch.nn.init.ones_(source[0]._steps.log_step)
    with pytest.raises(RuntimeError, match=f"make the detector with {next(iter(other))}="):
        target.load_state_dict(source.state_dict(), strict=strict)
    assert not target[0]._steps.log_step.any()
    right.load_state_dict(state := source.state_dict(), strict=strict)
    assert right[0]._steps.log_step.all()
    assert "0._kind" in state


def test_a_state_suits_safetensors_weights_only_casts_and_averages():
    state, file = sx.STPGDetector(3, "layered").state_dict(), io.BytesIO()
    torch.save(state, file)
    for twin in (
        torch.load(io.BytesIO(file.getvalue()), weights_only=True),
        safetensors.torch.load(safetensors.torch.save(state)),
        {name: tensor.bfloat16() for name, tensor in state.items()},
        {name: (tensor + tensor + tensor) / 3 for name, tensor in state.items()},
    ):
        sx.STPGDetector(3, "layered").load_state_dict(twin)
        with pytest.raises(RuntimeError, match="schedule='layered'"):
            sx.STPGDetector(3, balance=True).load_state_dict(twin)


def test_a_damaged_kind_and_a_later_schedule_are_refused():
    detector = sx.STPGDetector(3, "layered")
    later = kind_tensor(detector._kind() | {"starting_schedule": 99})
    for kind, message in ((later, "later release"), (later[:-3], "damaged"), (later * 300, "damaged")):
        with pytest.raises(RuntimeError, match=message):
            detector.load_state_dict(detector.state_dict() | {"_kind": kind})
