"""`scdma simulate` from the flags to the files."""

import json
import math
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.stats import norm

import scdma_ext as sx
from runs import csv_rows

pytestmark = pytest.mark.usefixtures("brief_validation")

SMALL = sx.Signature.gallager(48, 40, 6, seed=0)
POSITIVE = sx.Signature.near_regular(48, 40, 6, weights="ones")


def rows(folder="results"):
    return csv_rows(Path(folder, "ber.csv"))


def saved_counts():
    return [(int(row["bits"]), int(row["bit_errors"])) for row in rows()]


def counts(*arguments, **settings):
    return [(point.bits, point.bit_errors) for point in sx.simulate(*arguments, **settings, progress=False)]


def test_the_default_detectors_give_a_table_and_three_files(scdma):
    status, out, err = scdma("simulate --users 48 --snr -2:9:11,14 --max-bits 5e4 --train-batches 1 --threads 1")
    assert status == 0
    assert [(row["detector"], float(row["snr_db"])) for row in rows()] == [
        (name, snr) for name in ("pg", "stpg", "bp") for snr in (-2, 9, 14)
    ]
    for row, line in zip(rows(), out.splitlines()[2:], strict=False):
        rate = f"{float(row['ber']):.2e}" if int(row["bit_errors"]) else f"<{float(row['ber_high']):.1e}"
        assert line.split()[4:6] == [row["bit_errors"], rate]
    assert "Eb/N0" in out
    assert "[9/9] bp at 14 dB" in err
    assert "\x1b" not in out + err
    assert "\r" not in err
    assert Path("results/ber.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(path.name for path in Path("results").glob("[!.]*")) == ["ber.csv", "ber.json", "ber.png"]


@pytest.mark.usefixtures("no_plot")
@pytest.mark.parametrize(
    ("flags", "system", "settings", "bp"),
    [
        ("--seed 5", sx.Signature.gallager(48, 40, 6, seed=5), {"seed": 5}, {}),
        ("--seed 5 --system-seed 0", SMALL, {"seed": 5}, {}),
        ("--mask peg --sparsity 3 --chips 32", sx.Signature.peg(48, 32, 3), {}, {}),
        ("--mask near-regular --weights ones", POSITIVE, {}, {}),
        ("--iterations 3 --damping 0.5", SMALL, {}, {"iterations": 3, "damping": 0.5}),
        (
            "--sparsity 3 --chips 32 --weights phases --modulation qpsk --fading rayleigh",
            sx.Signature.gallager(48, 32, 3, weights="phases"),
            {"modulation": "qpsk", "fading": "rayleigh"},
            {},
        ),
        (
            "--sparsity 2 --chips 48 --modulation 8psk --fading rayleigh-chip --rician-k 2 --estimate-error 0.01 "
            "--powers-db 0,-3 --antennas 2",
            sx.Signature.gallager(48, 48, 2),
            {"channel": sx.Channel("rayleigh-chip", 2, 2, 0.01, [0, -3], "8psk")},
            {},
        ),
    ],
)
def test_flags_mean_what_the_python_arguments_mean(scdma, flags, system, settings, bp):
    assert scdma(f"simulate --users 48 --detector bp --snr 7 --quiet {flags}")[::2] == (0, "")
    assert saved_counts() == counts(system, partial(sx.bp_detect, **bp), 7, **settings)


@pytest.mark.usefixtures("no_plot")
def test_sizes_beyond_gallager_get_a_near_regular_mask_and_a_notice(scdma):
    status, _, err = scdma("simulate --users 50 --chips 41 --detector pg --snr 7 --quiet")
    assert status == 0
    assert "near-regular" in err
    assert saved_counts() == counts(sx.Signature.near_regular(50, 41, 6), "pg", 7, output="results")
    origin = json.loads(Path("results/ber.json").read_text())["origin"]
    assert origin == {"system_seed": 0, "users": 50, "chips": 41}


@pytest.mark.usefixtures("no_plot")
def test_points_given_as_ebn0_on_a_signature_file(scdma):
    np.save("alone.npy", np.eye(32))
    assert scdma("simulate --signature alone.npy --detector bp --ebn0 0:4:4").status == 0
    assert [float(row["ebn0_db"]) for row in rows()] == [0, 4]
    for row in rows():
        truth = norm.sf(math.sqrt(2 * 10 ** (float(row["ebn0_db"]) / 10)))
        assert float(row["ber"]) == pytest.approx(truth, rel=0.12)


@pytest.mark.usefixtures("no_plot")
def test_a_transposed_mask_file_gets_random_signs(scdma):
    np.save("mask.npy", SMALL.to_dense().abs().T.numpy())
    assert scdma("simulate --signature mask.npy --transpose --random-signs --detector bp --snr 7").status == 0
    assert saved_counts() == counts(sx.Signature.load("mask.npy", transpose=True, random_signs=0), "bp", 7)


@pytest.mark.usefixtures("no_plot")
def test_a_codebook_runs_bp_and_refuses_stpg(scdma):
    generator = torch.Generator().manual_seed(0)
    book = sx.Codebook.from_dense(torch.randn(2, 4, 3, dtype=torch.complex64, generator=generator))
    book.save("book.safetensors")
    assert "needs a signature" in scdma("simulate --codebook book.safetensors --detector stpg").err
    assert scdma("simulate --codebook book.safetensors --snr 10").status == 0
    assert saved_counts() == counts(book, "bp", 10)


@pytest.mark.usefixtures("no_plot")
def test_one_training_serves_a_range_and_16_bits_change_little(scdma):
    command = "simulate --users 48 --detector stpg-layered --snr 7:9 --train-snr 7:9 --train-batches 2"
    assert scdma(f"{command} --output full").status == 0
    assert len(list(Path("cache").rglob("*.safetensors"))) <= 2
    assert scdma(f"{command} --output half --half").status == 0
    for full, half in zip(rows("full"), rows("half"), strict=True):
        assert float(half["ber"]) == pytest.approx(float(full["ber"]), rel=0.1)
    assert "allow_half: False, now True" in scdma(f"{command} --output full --half").err


@pytest.mark.usefixtures("no_plot")
def test_diverged_training_is_reported_after_the_other_points(scdma, monkeypatch):
    def diverge(*_, **__):
        raise FloatingPointError("training diverged")

    monkeypatch.setattr("scdma_ext._simulation.lineup.trained", diverge)
    status, out, err = scdma("simulate --users 48 --snr 7")
    assert status == 1
    assert "skipped: stpg at 7 dB" in err
    assert out.splitlines()[3].split()[-4:] == ["-", "-", "-", "diverged"]
    assert [row["detector"] for row in rows()] == ["pg", "bp"]


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_a_stopped_process_resumes_to_the_same_counts(scdma, no_plot, stop):
    command = "simulate --users 600 --detector bp --snr 11 --min-errors 1e9 --max-bits 3e6 --threads 1"
    journal = Path("results/.ber.journal")
    with subprocess.Popen(
        [sys.executable, "-m", "scdma_ext", *command.split()],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    ) as process:
        while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 2):
            time.sleep(0.002)
        process.send_signal(signal.SIGSTOP)
        assert "in use by another run" in scdma(command).err
        process.send_signal(stop)
        process.send_signal(signal.SIGCONT)
        err = process.communicate()[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert "Traceback" not in err
    assert Path("results/ber.png").exists() == (stop == signal.SIGINT)
    assert json.loads(Path("results/ber.json").read_text())["points"][0]["status"] == "unfinished"
    assert "Resuming results: 0 of 1" in scdma(command).err
    assert scdma(f"{command} --output fresh").status == 0
    assert rows() == rows("fresh")


@pytest.mark.usefixtures("no_plot")
def test_files_are_compared_under_their_names_or_labels(scdma):
    systems = {"signs": SMALL, "peg": sx.Signature.peg(48, 32, 3)}
    for name, system in systems.items():
        system.save(f"{name}.mtx")
    command = "simulate --signature signs.mtx --signature peg.mtx --detector bp --ebn0 2 --min-errors 100"
    assert scdma(command).status == scdma(f"{command} --label A --label =B --output labelled").status == 0
    assert sx.load_results("results") == sx.simulate(systems, "bp", ebn0_db=2, min_errors=100, progress=False)
    assert [row["detector"] for row in rows("labelled")] == ["A: bp", "'=B: bp"]


@pytest.mark.usefixtures("no_plot")
def test_a_coded_link_is_that_of_python_and_its_table_has_the_bler(scdma):
    link = "--code 96,48 --passes 2 --code-iterations 5 --code-rule min-sum --fading rayleigh --hold-fading"
    status, out, _ = scdma(f"simulate --users 48 {link} --iterations 3 --ebn0 5 --max-bits 1e4")
    code = sx.LDPC.generate(96).with_decoder(5, rule="min-sum")
    settings = {"passes": 2, "fading": "rayleigh", "hold_fading": True, "iterations": 3, "max_bits": 1e4}
    (point,) = sx.simulate(SMALL, "bp", ebn0_db=5, code=code, **settings, progress=False)
    assert (status, sx.load_results("results")) == (0, [point])
    title, headings, row = out.splitlines()[:3]
    assert title.endswith("(96, 48) LDPC code, 2 passes")
    assert (headings.split()[-2], row.split()[-2]) == ("BLER", f"{point.bler:.2e}")


@pytest.mark.usefixtures("no_plot")
def test_precision_is_single_unless_asked_or_the_folder_has_its_own(scdma):
    def dtype(options):
        assert scdma(f"simulate --signature doubles.npy --detector bp --min-errors 10 {options}").status == 0
        return json.loads(Path(options.split()[1], "ber.json").read_text())["configuration"]["system"]["dtype"]

    np.save("doubles.npy", np.eye(4) / 3)
    assert dtype("--output a --snr 1") == "float32"
    assert dtype("--output b --snr 1 --precision double") == dtype("--output b --snr 1,2") == "float64"


def test_the_table_is_printed_even_if_the_plot_fails(scdma):
    Path("results/ber.png").mkdir(parents=True)
    sx.Signature.from_dense(torch.eye(4)).save("alone.mtx")
    command = "simulate --signature alone.mtx --detector bp --modulation qpsk --snr 3"
    assert "holds a ber.png but no ber.json" in scdma(command).err
    Path("results/ber.png").rmdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("scdma_ext._curves.drawing.save_ber_plot", lambda *_, **__: 1 / 0)
        status, out, err = scdma(command)
    assert (status, out.splitlines()[2].split()[-2]) == (1, f"{float(rows()[0]['ser']):.2e}")
    assert "ber.png could not be written" in err


@pytest.mark.usefixtures("no_plot")
def test_a_failing_detector_gets_a_warning_after_its_table(scdma):
    status, out, err = scdma("simulate --users 48 --detector pg --snr 10,30 --quiet")
    assert (status, len(out.splitlines())) == (0, 6)
    assert err.startswith("scdma: warning: pg fails at an SNR of 30 dB")


@pytest.mark.usefixtures("no_plot")
def test_the_papers_steps_at_40_db_give_no_curve(scdma):
    status, _, err = scdma(
        "simulate --users 48 --detector stpg --iterations 8 --snr 9,40 --max-bits 5e4 --train-batches 1"
    )
    assert status == 1
    assert "skipped: stpg at 40 dB" in err
    assert [float(row["snr_db"]) for row in rows()] == [9]
