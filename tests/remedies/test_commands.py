"""What the commands advise, typed as they say it, gives the right result."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch

import idma
import scdma_ext as sx
from codes import random_bits

pytestmark = pytest.mark.usefixtures("no_plot", "blank_plots", "brief_validation")

SIG = sx.Signature.from_dense(torch.eye(12) + 0.5 * torch.eye(12).roll(1, 1))
SHIFTS = "0 2 5 1 0 -1\n3 9 0 -1 0 0\n7 -1 4 0 -1 0\n"
X, Y = sx.transmit(SIG, 96, snr_db=20, seed=0)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    SIG.save(folder / "s.npy")
    np.save(folder / "y.npy", Y)
    np.savez(folder / "h.npz", h=np.ones(12), snr=np.full(96, 20))
    (folder / "shifts.txt").write_text(SHIFTS)
    checks = sx.Signature.load(folder / "shifts.txt", lifting=16).to_dense().numpy()
    scipy.io.savemat(folder / "code.mat", {"H": checks, "Ht": checks.T})
    for name, modulation in ("model", None), ("qpsk", "qpsk"):
        (folder / name).mkdir()
        sx.STPGDetector(10, "layered", modulation=modulation).save(folder / name / "detector.safetensors")
        SIG.save(folder / name / "signature.safetensors")
    return folder


@pytest.fixture
def run(scdma, inputs):
    """A command beside the inputs. It must succeed, unless its messages are to hold some `advice`."""
    for source in inputs.iterdir():
        Path(source.name).symlink_to(source)

    def command(line, advice=None):
        ends = {
            "simulate": " --max-bits 600 --quiet",
            "detect": " --output out.npy",
            "design": " --effort 0.001 --quiet",
        }
        status, out, err = scdma(line + ends.get(line.split()[0], ""))
        assert (status, "warning" in err) == (0, False) if advice is None else advice in err, err
        return out if advice is None else err

    return command


def bits_are_right():
    return np.array_equal(np.load("out.npy"), X < 0)


def curves(folder="results"):
    return {point.detector: point for point in sx.load_results(folder)}


DETECT = "detect y.npy --signature s.npy"
MODEL_FILE = "--model model/detector.safetensors"


@pytest.mark.parametrize(
    ("advice", "faulty", "mended"),
    [
        ("exactly one of --snr and --noise-var", DETECT, [f"{DETECT} --snr 20"]),
        ("--snr takes one number or a file, and '' is", f"{DETECT} --snr ''", [f"{DETECT} --snr 20"]),
        ("--noise-var must be from", f"{DETECT} --noise-var 0", [f"{DETECT} --snr 20"]),
        ("give the system as --signature FILE", "detect y.npy --snr 20", ["detect y.npy --snr 20 --model model"]),
        (
            "--gains-variable needs --user-gains",
            f"{DETECT} --snr 20 --gains-variable h",
            [f"{DETECT} --snr 20 --gains-variable h --user-gains h.npz"],
        ),
        (
            "give --user-gains or --edge-gains, not both",
            f"{DETECT} --snr 20 --user-gains h.npz --edge-gains h.npz",
            [f"{DETECT} --snr 20 --user-gains h.npz"],
        ),
        (
            "--noise-variable needs a file as --snr",
            f"{DETECT} --snr 20 --noise-variable snr",
            [f"{DETECT} --snr h.npz --noise-variable snr"],
        ),
        ("as --model needs --signature", f"detect y.npy --snr 20 {MODEL_FILE}", [f"{DETECT} --snr 20 {MODEL_FILE}"]),
        (
            "leave out --signature and --random-signs, or give the detector's file as --model",
            f"{DETECT} --random-signs --snr 20 --model model",
            ["detect y.npy --snr 20 --model model", f"{DETECT} --snr 20 {MODEL_FILE}"],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and not value.startswith("detect") else "",
)
def test_detect_mended_as_advised(run, advice, faulty, mended):
    run(faulty, advice)
    for command in mended:
        run(command)
        assert bits_are_right()
        Path("out.npy").unlink()


def test_a_variable_of_the_noise_is_taken_from_the_message(run):
    np.savez("snr.npz", measured=np.full(96, 20), planned=np.zeros(96))
    flags = re.search("as in (.*?):", run(f"{DETECT} --snr snr.npz", "name the variable"))[1]
    run(f"{DETECT} --snr snr.npz {flags}")
    assert bits_are_right()


def test_gains_get_a_row_for_each_frame_or_one_for_all(run):
    np.save("g.npy", np.ones((5, 12)))
    run(f"{DETECT} --snr 20 --user-gains g.npy", "needs one row of gains for each frame of y.npy, or one for all")
    for rows in 96, 1:
        np.save("g.npy", np.ones((rows, 12)))
        run(f"{DETECT} --snr 20 --user-gains g.npy")
        assert bits_are_right()


def test_gains_that_give_nan_are_scaled(run):
    np.save("g.npy", np.full(12, 1e300))
    run(f"{DETECT} --snr 20 --user-gains g.npy", "check the scale of its samples and gains")
    np.save("g.npy", np.ones(12))
    run(f"{DETECT} --snr 20 --user-gains g.npy")
    assert bits_are_right()


def test_complex_samples_of_a_real_system(run):
    command, advice = (
        "detect c.npy --signature s.npy --llr",
        "give --modulation, or save the real parts, which have half",
    )
    x, y = sx.transmit(SIG, 96, noise_var=0.02, modulation="qpsk", seed=0)
    np.save("c.npy", y)
    run(f"{command} --noise-var 0.02", advice)
    run(f"{command} --noise-var 0.02 --modulation qpsk")
    np.testing.assert_array_equal(np.load("out.npy") < 0, sx.to_bits(x, "qpsk"))

    unfaded = {"noise_var": 0.5, "user_gains": torch.ones(12, dtype=torch.complex64)}
    _, y = sx.transmit(SIG, 96, seed=0, **unfaded)
    np.save("c.npy", y.real)
    run(f"{command} --noise-var 0.25")
    np.testing.assert_allclose(np.load("out.npy"), sx.bp_detect(y, SIG, **unfaded), rtol=0.01, atol=0.01)


@pytest.mark.parametrize("variance", [0.02, 8])
def test_samples_are_scaled_to_the_noise_that_an_snr_implies(run, variance):
    true_snr = 30 - 10 * np.log10(variance)
    x, y = sx.transmit(SIG, 400, snr_db=true_snr, seed=0)
    np.save("scaled.npy", y * variance**0.5)
    command = "detect scaled.npy --signature s.npy --llr --snr"
    message = run(f"{command} 30", "--snr implies a variance of 1")
    factor, change = map(float, re.search(r"multiply the samples by (\S+) and change --snr by (\S+)", message).groups())
    assert 30 + change == pytest.approx(true_snr, abs=0.3)
    np.save("scaled.npy", y * variance**0.5 * factor)
    run(f"{command} {30 + change}")
    np.testing.assert_array_equal(np.load("out.npy") < 0, x < 0)


@pytest.mark.slow
def test_more_passes_mend_the_words_of_whole_blocks(run):
    crowded = sx.Signature.gallager(48, 32, 6)
    crowded.save("crowded.npy")
    link = sx.CodedLink(crowded, sx.LDPC.generate(96))
    bits = torch.randint(2, (48, link.k), generator=torch.Generator().manual_seed(0), dtype=torch.uint8)
    _, y = sx.transmit(crowded, bits=link.encode(bits), snr_db=7, seed=0)
    command = "detect coded.npy --signature crowded.npy --code 96,48 --snr 7 --iterations 4"
    np.save("coded.npy", torch.cat([y, y[:5]]))
    frames = int(re.search(r"takes (\d+), so", run(command, "must be a multiple of that"))[1])
    np.save("coded.npy", y[:frames])
    run(command, "so try more --passes")
    run(f"{command} --passes 10")
    np.testing.assert_array_equal(np.load("out.npy")[0], bits)


@pytest.mark.slow
def test_a_trained_model_makes_fewer_errors(run):
    crowded = sx.Signature.gallager(48, 40, 6)
    crowded.save("crowded.npy")
    x, y = sx.transmit(crowded, 400, snr_db=10, seed=0)
    np.save("frames.npy", y)
    run("detect frames.npy --snr 10 --signature crowded.npy --detector stpg", "`scdma train` and --model give fewer")
    untrained = np.mean(np.load("out.npy") != (x < 0).numpy())
    run("train --signature crowded.npy --snr 10 --batches 10 --output trained")
    run("detect frames.npy --snr 10 --model trained")
    assert np.mean(np.load("out.npy") != (x < 0).numpy()) < untrained / 1.5


BP = "simulate --signature s.npy --snr 30 --iterations 4"
BOOKS = "simulate --snr 30 --codebook 4x6 --codebook"


@pytest.mark.parametrize(
    ("advice", "faulty", "mended", "labels"),
    [
        ("as --snr or as --ebn0, not both", f"{BP} --ebn0 3", f"{BP} --detector bp", ["bp"]),
        ("--passes needs --code", f"{BP} --passes 2", f"{BP} --passes 2 --code 48,24", ["bp"]),
        (
            "--hold-fading needs a --fading",
            f"{BP} --code 48,24 --hold-fading",
            f"{BP} --code 48,24 --hold-fading --fading rayleigh",
            ["bp"],
        ),
        (
            "--rician-k needs a --fading",
            f"{BP} --rician-k 3",
            f"{BP} --detector bp --rician-k 3 --fading rayleigh",
            ["bp"],
        ),
        ("--powers-db has 5 entries", f"{BP} --powers-db 0,1,2,3,4", f"{BP} --detector bp --powers-db 0,1,2,3", ["bp"]),
        (
            "needs a file to apply to, such as --signature",
            "simulate --transpose",
            f"{BP} --detector bp --transpose",
            ["bp"],
        ),
        ("a --label of its own", f"{BOOKS} 4x6", f"{BOOKS} 4x6 --label a --label b", ["a: bp", "b: bp"]),
        ("--label once for each", f"{BOOKS} 4x6 --label a", f"{BOOKS} 4x6 --label a --label b", ["a: bp", "b: bp"]),
        ("shipped codebooks 4x6, 4x6-", f"{BOOKS} mine", f"{BOOKS} 4x6-distance", ["4x6: bp", "4x6-distance: bp"]),
        (
            "takes the folder that `scdma train` saved",
            f"simulate {MODEL_FILE}",
            "simulate --model model --snr 30",
            ["model"],
        ),
        (
            "of --users and --chips; leave those out",
            "simulate --model model --users 24 --chips 24",
            "simulate --model model --snr 30",
            ["model"],
        ),
        ("give --code-lifting N", f"{BP} --code shifts.txt", f"{BP} --code shifts.txt --code-lifting 16", ["bp"]),
        (
            "--code-lifting needs a file",
            f"{BP} --code 96,48 --code-lifting 16",
            f"{BP} --code shifts.txt --code-lifting 16",
            ["bp"],
        ),
        ("as in --code-variable H:", f"{BP} --code code.mat", f"{BP} --code code.mat --code-variable H", ["bp"]),
        (
            "transpose it\n",
            f"{BP} --code code.mat --code-variable Ht",
            f"{BP} --code code.mat --code-variable H",
            ["bp"],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and not value.startswith("simulate") else "",
)
def test_simulate_mended_as_advised(run, advice, faulty, mended, labels):
    run(faulty, advice)
    run(mended)
    assert [label for label, point in curves().items() if point.ber < 0.02] == labels


@pytest.mark.parametrize(
    ("faulty", "system"),
    [
        ("simulate", "--signature s.npy --modulation 8psk"),
        ("train --output new", "--signature s.npy --modulation 8psk"),
    ],
)
def test_a_detector_is_offered_by_its_flag(run, faulty, system):
    message = run(f"{faulty} {system} --snr 30", "--detector ep")
    assert ("`scdma simulate --detector ep`" in message) == faulty.startswith("train")
    run(f"simulate {system} --snr 30 {' '.join(re.findall('--detector [a-z]+', message))}")
    assert curves()["ep"].ber < 0.05


def test_crowded_chips_go_to_ep(run):
    command = "simulate --users 48 --chips 48 --sparsity 24 --snr 30 --detector"
    run(f"{command} bp", "use the detector ep")
    run(f"{command} ep")
    assert curves()["ep"].ber < 0.05


def test_the_papers_detector_offers_the_layered_one_by_its_flag(run):
    np.save("loud.npy", sx.transmit(SIG, 96, snr_db=40, seed=0)[1])
    command = "detect loud.npy --signature s.npy --snr 40"
    run(f"{command} {re.search(r'use (--detector [a-z-]+)', run(f'{command} --detector stpg', 'use --detector'))[1]}")
    assert bits_are_right()


def test_each_file_gets_its_own_lifting(run):
    sx.Signature.gallager(6, 4, 3).save("small.npy")
    command = "simulate --signature shifts.txt --signature small.npy --detector ep --snr 9 --lifting 16"
    run(f"{command} --output misread", "among several files give --lifting 0 for this one")
    run(f"{command} --lifting 0 --lifting 0", "give --lifting once, or once for each of the 2 files")
    run(f"{command} --lifting 0")
    assert [point.bits // point.frames for point in curves().values()] == [96, 6]


@pytest.mark.slow
def test_models_of_two_modulations_are_joined_by_plot(run):
    run("simulate --model model --model qpsk", "give each its own --output, and join the curves with `scdma plot`")
    for name in "model", "qpsk":
        run(f"simulate --model {name} --snr 3 --output {name}-run")
    assert run("plot model-run qpsk-run").endswith("with model-run: model, qpsk-run: model\n")


@pytest.mark.slow
def test_plot_mended_as_advised(run, scdma):
    for name in "bp", "ep":
        run(f"simulate --signature s.npy --detector {name} --snr -5,5 --output {name}")
    run("plot bp/ber.csv", "give the output folder")
    run("plot bp ep --label A", "give one --label for each folder")
    run("plot bp ep --label A --label B --baseline B", "--baseline needs --gain-at")
    out = scdma("plot bp ep --label A --label B --baseline B --gain-at 0.2").out
    with pytest.warns(RuntimeWarning, match="grid too coarse"):
        assert f"{sx.gains_db(['ep', 'bp'], 0.2)['bp'].gain_db:+.2f}" in out.splitlines()[1]


def test_only_a_command_that_resumes_says_so(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    run(f"{BP} --detector bp")
    monkeypatch.setattr("scdma_ext._curves.api.plot", interrupt)
    assert run("plot results", "interrupted") == "scdma: interrupted\n"


def test_a_missing_gpu_is_explained_by_info(run, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    command = re.search("`scdma (.*)`", run("simulate --device cuda", "see `scdma"))[1]
    assert re.search(r"^torch's CUDA .*\nGPUs +none$", run(command), re.MULTILINE)


DESIGN = "design --users 3 --chips 3 --codewords 2"


@pytest.mark.slow
def test_design_mended_as_advised(run, monkeypatch):
    run(f"{DESIGN} --output model", "--output names the new codebook's file")
    Path("codebook.cb").write_text("mine")
    run(DESIGN, "choose another --output, or delete it")
    run(f"{DESIGN} --output other.cb")
    Path("codebook.cb").unlink()
    run(DESIGN)
    assert Path("codebook.cb").read_text() == Path("other.cb").read_text()
    monkeypatch.setattr("scdma_ext._design.evaluation._BITS_A_BATCH", 3000)
    run(f"{DESIGN} --ebn0 3 --output ber.cb", "need --objective ber")
    run(f"{DESIGN} --ebn0 3 --output ber.cb --objective ber")
    assert sx.Codebook.load("ber.cb").minimum_distance() > 1


@pytest.mark.slow
def test_a_refused_model_folder_is_left_or_deleted(run):
    command = "train --signature s.npy --iterations 2 --batches 1 --batch-size 8 --output"
    run(f"{command} m")
    run(f"{command} m --snr 5", "Choose another output folder, or delete this one")
    run(f"{command} other --snr 5")
    shutil.rmtree("m")
    run(f"{command} m --snr 5")
    assert Path("m/detector.safetensors").read_bytes() == Path("other/detector.safetensors").read_bytes()
    assert sx.STPGDetector.load("m/detector.safetensors").trained_for["snr_db"] == 5


def test_idma_is_scrambled(run):
    idma.USERS.save("idma.npy")
    np.save("checks.npy", idma.CHECKS)
    link = f"--signature idma.npy --code checks.npy --detector ep --damping 0 --passes 10 --snr {idma.SNR_DB}"
    advice = "send and receive with --scramble, or give fewer --passes"
    np.save("idma-y.npy", idma.sent(4)[2])
    run(f"detect idma-y.npy {link}", advice)
    _, bits, y = idma.sent(4, scramble=True)
    np.save("idma-y.npy", y)
    run(f"detect idma-y.npy {link} --scramble")
    assert np.array_equal(np.load("out.npy"), bits)


def test_simulated_idma_is_scrambled(scdma):
    idma.USERS.save("idma.npy")
    np.save("checks.npy", idma.CHECKS)
    line = "simulate --signature idma.npy --code checks.npy --detector ep --damping 0 --passes 10 --snr 12 --quiet"
    assert "with --scramble, or give fewer --passes" in scdma(f"{line} --max-bits 1e4 --output plain").err
    status, out, err = scdma(f"{line} --max-bits 1e4 --scramble")
    assert (status, "code, scrambled, 10 passes" in out, err) == (0, True, "")
    assert curves()["ep"].ber < 1e-3


def test_frames_that_were_scrambled_or_hold_their_message_elsewhere_are_detected_so(run):
    code = sx.LDPC(sx.LDPC.generate(40).matrix, punctured=[0, 1], information=range(20))
    bits = random_bits(2, 12, 20)
    sent = sx.CodedLink(SIG, code, scramble=True).encode(bits)
    np.save("coded.npy", sx.transmit(SIG, bits=sent, snr_db=20, seed=0)[1])
    line = "detect coded.npy --signature s.npy --snr 20 --code 40,20 --code-punctured 0:1"
    run(line, "--no-interleave, --scramble or the system are not those of these frames")
    run(f"{line} --scramble", "Name its columns with --code-information")
    run(f"{line} --scramble --code-information 0:19")
    assert np.array_equal(np.load("out.npy"), bits)
