"""Coded links: the gain from iterative detection and decoding, and the largest load with near single-user BLER."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import torch

from .._coding import LDPC
from .._curves.crossing import Interpolation
from .._curves.drawing import Series, mark_rate, plot_curves
from .._simulation import Point
from .._simulation.coded import scenario_of
from .._system import Codebook, Signature, System
from .output import Row, panels, save, share_legend, write_rows
from .study import AWGN, Study

_LENGTH, _PASSES = 576, 10
_BLER, _MARGIN_DB = 1e-2, 1.0
# Each detector's name, and its iterations per pass if there are several passes. A single pass uses its default.
_DETECTORS = {"STPG": ("stpg-layered", 10), "EP": ("ep", 4), "BP": ("bp", 4)}
_TRAINING_SNR_DB = (3.0, 8.0)  # one STPG serves all points of a signature
_LOADS = np.arange(150, 45, -5) / 100

# A point with a high BLER is slow to simulate but needs few blocks. So each point gets a short run first, and the full
# one only if its BLER is below _FULL_RUN_BLER.
_SHORT_EFFORT, _EFFORT, _FULL_RUN_BLER = 0.02, 0.12, 0.1
_LOWEST_BLER = 3e-3
_SINGLE_USER_BITS = 4 * 10**6

_COLUMNS = ("ebn0_db", "snr_db", "bits", "ber", "ber_low", "ber_high", "bler", "bler_low", "bler_high")


def _point(study: Study, code: LDPC, label: str, passes: int, system: System, ebn0_db: float) -> Point:
    name, iterations = _DETECTORS[label]
    scenario = scenario_of(AWGN, study.seed, code, passes=passes)
    training = {"train_snr_db": _TRAINING_SNR_DB} if label == "STPG" else {}
    simulated = study.built_in(name, system, scenario, iterations=iterations if passes > 1 else None, **training)
    (point,) = study.measure(simulated, [ebn0_db], _SHORT_EFFORT, is_ebn0=True)
    return study.measure(simulated, [ebn0_db], _EFFORT, is_ebn0=True)[0] if _bler(point) < _FULL_RUN_BLER else point


def _bler(point: Point) -> float:
    return 1.0 if point.bler is None or not point.bits else point.bler


def _measure_until_low_bler(
    measure: Callable[[float], Point], values: Iterable[float]
) -> tuple[list[Point], list[float]]:
    """Measures at each value until the BLER is below _LOWEST_BLER. Returns the points and the values used."""
    points, used = [], []
    for value in map(float, values):
        points.append(measure(value))
        used.append(value)
        if _bler(points[-1]) < _LOWEST_BLER:
            break
    return points, used


def _single_user(study: Study, code: LDPC) -> Series:
    apart = Signature.from_dense(torch.eye(64, device=study.device))
    simulated = study.built_in("bp", apart, scenario_of(AWGN, study.seed, code), iterations=1)
    ebn0s = [1.25, 1.5, 1.75, 2.0, 2.25, 2.5]
    points = study.measure(simulated, ebn0s, max(1.0, _SINGLE_USER_BITS / study.preset.max_bits), is_ebn0=True)
    return Series("single user, BPSK", points, ebn0s, marker=3, line=3)


def _by_passes(study: Study, code: LDPC, system: System, label: str) -> list[Series]:
    curves = []
    for line, passes in enumerate((_PASSES, 1)):
        ebn0s = np.arange(3.5, 9.1, 0.5) if passes == 1 else np.arange(2.25, 6.1, 0.125)
        points, used = _measure_until_low_bler(partial(_point, study, code, label, passes, system), ebn0s)
        name = f"{label}, {passes} pass{'es' * (passes > 1)}"
        curves.append(Series(name, points, used, marker=list(_DETECTORS).index(label), line=line))
    return curves


def _by_load(study: Study, code: LDPC, label: str, ebn0_db: float) -> Series:
    def measure(load: float) -> Point:
        return _point(study, code, label, _PASSES, study.signature(load, mask=1), ebn0_db)

    points, loads = _measure_until_low_bler(measure, _LOADS)
    return Series(f"{label}, {_PASSES} passes", points, loads)


def _rows(panel: str, curves: Iterable[Series], x_name: str = "ebn0_db") -> list[Row]:
    return [
        {"panel": panel, "curve": curve.label, x_name: x, **{name: getattr(point, name) for name in _COLUMNS}}
        for curve in curves
        for x, point in zip(curve.x or (), curve.points, strict=True)
    ]


def _largest_load(curve: Series) -> float | None:
    reached = [load for load, point in zip(curve.x or (), curve.points, strict=True) if _bler(point) <= _BLER]
    return max(reached, default=None)


def make(study: Study) -> None:
    code, signature = LDPC.generate(_LENGTH), study.signature(1.2)
    alone = _single_user(study, code)
    ebn0_db = round(Interpolation("bler", "ebn0").at_rate(alone.points, _BLER).value + _MARGIN_DB, 2)
    scma = _by_passes(study, code, Codebook.built_in().to(study.device), "BP")
    spread = [curve for label in _DETECTORS for curve in _by_passes(study, code, signature, label)]
    loads = [_by_load(study, code, label, ebn0_db) for label in _DETECTORS]

    figure, axes = panels(f"n = {signature.users}, beta = 1.2, k = 6", "SCMA, 6 users on 4 chips")
    figure.suptitle(f"A ({code.n}, {code.k}) LDPC code on AWGN", fontsize="medium")
    for one, curves in zip(axes, (spread, scma), strict=True):
        plot_curves(one, [alone, *curves], rate="bler", x_label="Eb/N0 (dB)")
        mark_rate(one, _BLER)
    share_legend(figure)
    rows = _rows("single user", [alone]) + _rows("SCMA", scma) + _rows("signature", spread)
    save(study.folder / "coded", figure, rows + _rows("load", loads, "load"))
    largest = [{"curve": curve.label, "ebn0_db": ebn0_db, "largest_load": _largest_load(curve)} for curve in loads]
    write_rows(study.folder / "coded-loads.csv", largest)
