from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch

import scdma_ext as sx

BP = "detect y.npy --signature sig.mtx --snr 14"


@pytest.fixture
def sent(scdma, monkeypatch):
    """A signature and 70 frames in the working folder, to be detected in blocks of 32."""
    monkeypatch.setattr("scdma_ext._tasks.receiver._NUMBERS_AT_ONCE", 32 * 96)
    sig = sx.Signature.gallager(24, 24, 4, seed=1)
    sig.save("sig.mtx")
    x, y = sx.transmit(sig, 70, snr_db=14, seed=2)
    np.save("y.npy", y)
    return sig, x, y


def test_bp_gives_the_bits_that_were_sent_and_the_llrs_of_the_library(scdma, sent):
    sig, x, y = sent
    assert scdma(f"{BP} --output bits.npy") == (0, "Wrote the bits of 70 frames to bits.npy\n", "")
    bits = np.load("bits.npy")
    assert (bits.dtype, bits.shape) == (np.uint8, (70, 24))
    assert np.mean(bits != (x < 0).numpy()) < 0.01
    assert scdma(f"{BP} --llr --iterations 3 --damping 0.25 --detector bp-layered --output llr.mat").status == 0
    expected = sx.bp_detect(y, sig, snr_db=14, iterations=3, damping=0.25, schedule="layered")
    torch.testing.assert_close(torch.tensor(scipy.io.loadmat("llr.mat")["llr"]), expected)


def test_llrs_of_a_lone_user_follow_the_formula(scdma):
    Path("a.csv").write_text("2\n")
    Path("y.csv").write_text("sample\n0.5\n-1.25\n")
    assert scdma("detect y.csv --signature a.csv --noise-var 0.5 --llr --output llr.csv").status == 0
    np.testing.assert_allclose(np.loadtxt("llr.csv"), [4, -10])  # 2 a y / variance


def test_every_layout_of_frames_gives_the_same_bits(scdma, sent):
    y = sent[2].numpy()
    scipy.io.savemat("y.mat", {"Y": y.T, "other": y})
    np.savetxt("y.csv", y, delimiter=";", header="received")
    np.save("cube.npy", y.reshape(7, 10, 24))
    np.save("one.npy", y[0])
    assert "as in --frames-variable Y:" in scdma(BP.replace("y.npy", "y.mat") + " --output bits.npy").err
    scdma(f"{BP} --output bits.npy")
    bits = np.load("bits.npy")
    for frames, expected in [
        ("y.mat --frames-variable Y --transpose-frames", bits),
        ("y.csv", bits),
        ("cube.npy", bits.reshape(7, 10, 24)),
        ("one.npy", bits[0]),
    ]:
        assert scdma(BP.replace("y.npy", frames) + " --output again.npy").status == 0
        np.testing.assert_array_equal(np.load("again.npy"), expected, strict=True)


def test_pg_and_untrained_stpg(scdma, sent):
    sig, _, y = sent
    assert scdma(f"{BP} --detector pg --iterations 4 --output pg.npy").status == 0
    np.testing.assert_array_equal(np.load("pg.npy"), sx.stpg_detect(y, sig, [0.01] * 4, 2.0, snr_db=14) < 0)
    assert "untrained" in scdma(f"{BP} --detector stpg-layered --output stpg.npy").err
    np.testing.assert_array_equal(np.load("stpg.npy"), sx.STPGDetector(10, "layered")(y, sig, snr_db=14) < 0)


def test_a_trained_model_as_a_folder_and_as_a_file(scdma, sent):
    sig, _, _ = sent
    training = "train --signature sig.mtx --modulation qpsk --snr 14 --iterations 2 --batches 2 --batch-size 8"
    assert scdma(training).status == 0
    _, y = sx.transmit(sig, 40, snr_db=14, seed=3, modulation="qpsk")
    np.save("y.npy", y)
    network = sx.STPGDetector.load("model/detector.safetensors")
    assert scdma("detect y.npy --model model --snr 14 --llr --output llr.npy").err == ""
    torch.testing.assert_close(torch.tensor(np.load("llr.npy")), network.llr(y, sig, snr_db=14))
    outcome = scdma("detect y.npy --model model/detector.safetensors --signature sig.mtx --snr 9 --output b.npy")
    assert outcome.err.startswith("The model was trained for 14 dB, and may do worse at 9 dB.\nscdma: warning: y.npy")
    np.testing.assert_array_equal(np.load("b.npy"), sx.to_bits(network(y, sig, snr_db=9), "qpsk"))
    sig.with_values(-sig.values).save("other.mtx")
    for extra, message in [
        ("model --modulation 16qam", "the model was trained for qpsk"),
        ("model --signature sig.mtx", "brings its own signature"),
        ("model/detector.safetensors", "needs --signature"),
        ("model/detector.safetensors --signature other.mtx", "trained on another signature"),
    ]:
        assert message in scdma(f"detect y.npy --snr 14 --output b.npy --model {extra}").err


@pytest.mark.parametrize(("kind", "shape"), [("user", (70, 24)), ("edge", (70, 96)), ("user", (24,))])
def test_gains_stay_with_their_frames(scdma, sent, kind, shape):
    gains = torch.randn(shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(4))
    channel = {"noise_var": 0.25, "modulation": "qpsk", f"{kind}_gains": gains}
    _, y = sx.transmit(sent[0], 70, seed=5, **channel)
    np.save("y.npy", y)
    scipy.io.savemat("h.mat", {"h": gains.numpy(), "y": y.numpy()})
    command = f"detect y.npy --signature sig.mtx --noise-var 0.25 --modulation qpsk --{kind}-gains h.mat"
    assert scdma(f"{command} --gains-variable h --iterations 3 --llr --output llr.npy").status == 0
    torch.testing.assert_close(torch.tensor(np.load("llr.npy")), sx.bp_detect(y, sent[0], iterations=3, **channel))


@pytest.mark.parametrize("rows", [(2,), (64,), (69,), (71,), (100,), (10, 7)])
def test_too_few_or_too_many_gains(scdma, sent, rows):
    np.save("y.npy", sent[2].reshape(7, 10, 24))
    np.save("h.npy", np.ones((*rows, 24)))
    assert "one row of gains for each frame" in scdma(f"{BP} --user-gains h.npy --output bits.npy").err
    assert not Path("bits.npy").exists()


def test_a_codebook_gives_bits_most_significant_first(scdma):
    Path("a.cb").write_text("1 1 4\n1 0  0 1  -1 0  0 -1\n")
    Path("y.csv").write_text("0.9+0.1i\n1.1i\n-1-0.1i\n0.2-1i\n")
    assert scdma("detect y.csv --codebook a.cb --noise-var 0.1 --output bits.csv").status == 0
    assert Path("bits.csv").read_text() == "0,0\n0,1\n1,0\n1,1\n"


@pytest.mark.parametrize("detector", ["bp", "pg", "stpg-layered"])
def test_a_frame_with_nan_stops_the_run_and_leaves_the_old_output(scdma, sent, detector):
    y = sent[2].clone()
    y[65, 3] = torch.nan
    np.save("y.npy", y)
    Path("bits.csv").write_text("old")
    before = set(Path().iterdir())
    outcome = scdma(f"{BP} --detector {detector} --output bits.csv")
    assert outcome.status == 1
    assert "y.npy: value 4 of frame 66" in outcome.err
    assert Path("bits.csv").read_text() == "old"
    assert set(Path().iterdir()) == before


def test_nan_from_the_detector_does_not_become_bits(scdma, sent):
    gains = np.ones((70, 24))
    gains[40] = 1e300  # finite in the file, but not in the frames' precision
    np.save("h.npy", gains)
    outcome = scdma(f"{BP} --user-gains h.npy --output bits.npy")
    assert "gave NaN for frame 41" in outcome.err
    assert not Path("bits.npy").exists()


@pytest.mark.parametrize("output", ["y.npy", "./sub/../y.npy", "link.npy", "h.npy", "sig.npy"])
def test_no_input_is_overwritten(scdma, sent, output):
    Path("sub").mkdir()
    Path("link.npy").symlink_to("y.npy")
    np.save("h.npy", np.ones(24))
    sent[0].save("sig.npy")
    before = Path(output).read_bytes()
    outcome = scdma(f"detect y.npy --signature sig.npy --snr 14 --user-gains h.npy --output {output}")
    assert outcome.status == 2
    assert "would overwrite" in outcome.err
    assert Path(output).read_bytes() == before


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("detect y.npy --signature sig.mtx", 2, "exactly one of --snr and --noise-var"),
        (f"{BP} --noise-var 1", 2, "exactly one of --snr and --noise-var"),
        ("detect y.npy --snr 14", 2, "give the system"),
        (f"{BP} --detector pg --llr", 2, "--llr cannot be used with pg"),
        (f"{BP} --half", 2, "--half cannot be used with bp"),
        (f"{BP} --model m --iterations 3", 2, "--iterations cannot be used with --model"),
        (f"{BP} --user-gains y.npy --edge-gains y.npy", 2, "not both"),
        (f"{BP} --gains-variable h", 2, "--gains-variable needs"),
        (f"{BP} --noise-variable v", 2, "--noise-variable needs"),
        (BP.replace("14", "0:5"), 2, "--snr takes one number or a file"),
        (BP.replace("--snr 14", "--snr nan"), 1, "--snr must be"),
        (f"{BP} --transpose-frames", 1, "looks transposed, so leave out --transpose-frames"),
        (f"{BP} --edge-gains y.npy", 1, "row of 96 edges"),
        (f"{BP} --modulation qpsk", 1, "y.npy: holds real samples"),
        (f"{BP} --output bits.xlsx", 1, "the suffix must name a format"),
        (f"{BP} --output absent/bits.npy", 1, "folder does not exist"),
        ("detect absent.npy --signature sig.mtx --snr 1", 1, "absent.npy: No such file"),
    ],
)
def test_mistakes_get_one_line_and_no_output(scdma, sent, command, status, message):
    outcome = scdma(command if "--output" in command else f"{command} --output bits.npy")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1)
    assert message in outcome.err
    assert not list(Path().glob("*bits*"))
