"""The shipped 4 x 6 codebooks on the channels that they were designed for, beside QPSK on random phases."""

import torch

from .._curves.drawing import Series, plot_curves
from .._design.masks import spread_mask
from .._system import Channel, Codebook
from .._system.constructions import random_weights
from .._system.modulation import MODULATIONS
from .output import Row, panels, rows_of, save
from .study import Study

_ITERATIONS = 10
_BASELINE = "QPSK on random phases"
_NAMES = (_BASELINE, "4x6-distance", "4x6", "4x6-uplink", "4x6-downlink")
_CASES = {
    "AWGN": (Channel(), (4, 6, 8, 9, 10), _NAMES[:3]),
    "Rayleigh uplink": (Channel("rayleigh"), (8, 12, 16, 20, 23), (*_NAMES[:2], "4x6-uplink")),
    "Rayleigh downlink": (Channel("rayleigh-chip"), (8, 12, 16, 20, 24), (*_NAMES[:2], "4x6-downlink")),
}
# Other people's codebooks on AWGN at 10 dB; docs/codebooks.md has the sources.
_PUBLISHED = {"Huawei": 1.4e-3, "Chen": 3.3e-4, "Luo": 1.1e-4, "Huang et al.": 7.3e-5}


def make(study: Study) -> None:
    figure, all_axes = panels(*(f"{case}, {_ITERATIONS} BP iterations" for case in _CASES))
    rows: list[Row] = []
    for axes, (case, (channel, grid, names)) in zip(all_axes, _CASES.items(), strict=True):
        curves = []
        for name in names:
            book = (_baseline(study.seed) if name == _BASELINE else Codebook.built_in(name)).to(study.device)
            simulated = study.built_in("bp", book, study.over(channel), iterations=_ITERATIONS)
            points, style = study.measure(simulated, grid, is_ebn0=True), _NAMES.index(name)
            curves.append(Series(name, points, [point.ebn0_db for point in points], marker=style, line=style))
        plot_curves(axes, curves, x_label="Eb/N0 (dB)")
        rows += rows_of(curves, case=case)
    for name, ber in _PUBLISHED.items():
        all_axes[0].plot(10, ber, marker="x", color="0.3")
        all_axes[0].annotate(name, (10, ber), (6, -3), textcoords="offset points", fontsize="small")
    all_axes[0].set_xlim(right=11.5)
    save(study.folder / "codebooks", figure, rows)


def _baseline(seed: int) -> Codebook:
    mask = spread_mask(6, 4, 2)
    points = MODULATIONS["qpsk"].points(torch.float32, mask.device)
    return Codebook(mask._mask, random_weights("phases", len(mask.values), seed)[:, None] * points)
