"""Larger constellations on random-phase signatures. STPG's cost stays flat, EP's grows as M and BP's as M^k."""

from .._curves.drawing import Series, plot_curves
from .._system import Channel
from .gains import gain_at_ber
from .output import Row, bound, panels, rows_of, save, write_rows
from .study import Study

_LABELS = {"stpg": "STPG", "stpg-layered": "layered STPG", "bp": "BP", "ep": "EP"}
_BP_EFFORT = 0.03

# modulation, load, k, SNRs, detectors. With 16-QAM and k = 6, BP would sum over 16 million combinations a chip.
_CASES = {
    "QPSK, k = 6, beta = 1.2": ("qpsk", 1.2, 6, (8, 9.5, 11), ("stpg", "stpg-layered", "ep", "bp")),
    "16-QAM, k = 3, beta = 1": ("16qam", 1, 3, (14, 16, 18), ("stpg", "ep", "bp")),
    "16-QAM, k = 6, beta = 1": ("16qam", 1, 6, (14, 16, 18), ("stpg", "stpg-layered", "ep")),
}


def make(study: Study) -> None:
    figure, (*ber_axes, speed_axes) = panels(
        *(f"{case}, n = {study.preset.users}" for case in _CASES), "throughput", columns=2
    )
    rows: list[Row] = []
    gains: list[Row] = []
    speeds = {}
    for axes, (case, (modulation, load, k, snrs, names)) in zip(ber_axes, _CASES.items(), strict=True):
        signature, channel, curves = study.signature(load, k, "phases"), Channel(modulation=modulation), {}
        for name in names:
            simulated, style = study.built_in(name, signature, study.over(channel)), list(_LABELS).index(name)
            points = study.measure(simulated, snrs, _BP_EFFORT if name == "bp" else 1)
            curves[name] = Series(_LABELS[name], points, marker=style, line=style)
            (speed,) = study.throughput([simulated], snrs[-1], tiles=1 if name == "bp" else 8)
            speeds[f"{_LABELS[name]}\n{case.rpartition(',')[0]}"] = speed
            rows += [{**row, "mbit_per_second": speed} for row in rows_of([curves[name]], case=case)]
        plot_curves(axes, list(curves.values()), bounds=[bound("", signature, channel)])
        if baseline := curves.pop("bp", None):
            gains += [
                {
                    "case": case,
                    "curve": curve.label,
                    "against": "BP",
                    **gain_at_ber(curve.points, baseline.points, 1e-3),
                }
                for curve in curves.values()
            ]
    colours = ["0.75" if name.startswith("BP") else "#0072B2" for name in speeds]
    speed_axes.bar_label(
        speed_axes.barh(list(speeds), list(speeds.values()), color=colours, log=True), fmt="%.3g", padding=3
    )
    speed_axes.invert_yaxis()
    speed_axes.margins(x=0.15)
    speed_axes.set_xlabel(f"Mbit/s ({study.hardware()})")
    save(study.folder / "qam", figure, rows)
    write_rows(study.folder / "qam-gains.csv", gains)
