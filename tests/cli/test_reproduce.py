import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
import scipy.stats
import torch

import scdma_ext as sx
from runs import csv_rows
from scdma_ext import _timing
from scdma_ext._paper import catalogue, coded, qam, study
from scdma_ext._paper.gains import gain_at_ber, gain_at_point
from scdma_ext._paper.table import operations
from scdma_ext._training import design


@pytest.fixture(autouse=True)
def _tiny(monkeypatch, brief_validation):
    tiny = replace(
        catalogue.PRESETS["quick"],
        timing_seconds=0,
        users=36,
        snrs=(6, 8),
        joint_batches=1,
        other_batches=1,
        min_errors=100,
        max_bits=10**4,
    )
    monkeypatch.setitem(catalogue.PRESETS, "quick", tiny)
    monkeypatch.setattr(design, "_MOST_BATCHES", 1)
    monkeypatch.setattr(qam, "_CASES", dict(list(qam._CASES.items())[:1]))
    for name, value in {"_PASSES": 2, "_LOADS": [1.0], "_LOWEST_BLER": 2, "_SINGLE_USER_BITS": 3e5}.items():
        monkeypatch.setattr(coded, name, value)


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue.FIGURES)
def test_each_figure_is_made(scdma, name):
    assert scdma(f"reproduce {name} --quiet").status == 0
    folder = Path("reproduction/quick")
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    rows = csv_rows(folder / f"{name}.csv")
    assert len(rows) >= 6
    assert all(float(row["ber_low"]) <= float(row["ber"]) <= float(row["ber_high"]) for row in rows if "ber" in row)


@pytest.mark.usefixtures("blank_plots")
def test_a_folder_keeps_its_configuration(scdma):
    assert scdma("reproduce load --output out").status == 0
    first = Path("out/load.csv").read_bytes()
    assert "2 of 2 points are done" in scdma("reproduce load --output out").err
    assert "different configuration (preset" in scdma("reproduce load --output out --preset paper").err
    assert Path("out/load.csv").read_bytes() == first


def test_an_unknown_figure_is_one_line(scdma):
    outcome = scdma("reproduce figure7")
    assert outcome.status == 2
    assert outcome.err.startswith("scdma: error: 'figure7' is not one of table, ")


def test_table_one_is_the_papers_cut_to_three_digits():
    printed = {
        2: [7.20e3, 2.40e4, 6.00e3, 7.68e4],
        4: [1.20e4, 3.16e5, 8.40e3, 8.83e5],
        6: [1.68e4, 2.77e6, 1.08e4, 6.99e6],
    }
    for k, expected in printed.items():
        assert [
            int(str(count)[:3].ljust(len(str(count)), "0")) for count in operations(1200, 1200, k).values()
        ] == expected


def test_gains_recover_a_known_shift():
    def curve(shift_db):
        errors = {snr: round(1e9 * scipy.stats.norm.sf(10 ** ((snr + shift_db) / 20))) for snr in (6, 8, 11)}
        return [
            sx.Point.from_counts("curve", snr_db=snr, bits=10**9, bit_errors=count) for snr, count in errors.items()
        ]

    for gain in (gain_at_ber(curve(0.7), curve(0), 1e-2), gain_at_point(curve(0.7)[1], curve(0))):
        assert gain["gain_db"] == pytest.approx(0.7, abs=1e-3)
        assert gain["gain_low"] < 0.7 < gain["gain_high"]
    assert math.isnan(gain_at_ber(curve(0.7), curve(0), 1e-9)["gain_db"])


def test_timings_take_turns_so_that_a_slow_spell_hits_all_alike(monkeypatch):
    calls = []

    def work(seconds):
        calls.append(seconds * (10 if len(calls) < 2 else 1))

    monkeypatch.setattr(_timing, "time", SimpleNamespace(perf_counter=lambda: sum(calls)))
    timer = study.Study(catalogue.PRESETS["quick"], Path(), torch.device("cpu"), 0, None, None)
    assert timer.seconds({"quick": partial(work, 1), "slow": partial(work, 3)}) == {"quick": 1, "slow": 3}
