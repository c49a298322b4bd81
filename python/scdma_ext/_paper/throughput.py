"""BER against measured throughput, for every detector."""

from itertools import chain
from typing import Any

from matplotlib.ticker import LogLocator, NullFormatter

from .._curves.drawing import Series, plot_curves
from .output import Row, bound, level, panels, rows_of, save, share_legend
from .study import Study

_DETECTORS: dict[str, tuple[str, list[dict[str, Any]]]] = {
    "PG": ("pg", [{}]),
    "STPG, 10 and 30 iterations": ("stpg", [{"iterations": 10}, {}]),
    "STPG, 16 bits allowed": ("stpg", [{"allow_half": True}]),
    "layered STPG, 5, 10 and 20": ("stpg-layered", [{"iterations": count} for count in (5, 10, 20)]),
    "layered STPG, 16 bits allowed": ("stpg-layered", [{"allow_half": True}]),
    "BP, 10 and 30": ("bp", [{"iterations": 10}, {}]),
    "layered BP, 5 and 10": ("bp-layered", [{"iterations": count} for count in (5, 10)]),
    "EP, 5 and 9": ("ep", [{"iterations": count} for count in (5, 9)]),
    "LMMSE": ("lmmse", [{}]),
    "STPG, signature of Algorithm 1": ("stpg-joint", [{}]),
    "layered STPG, designed signature": ("stpg-design", [{}]),
}
_SNRS = (8, 11)


def make(study: Study) -> None:
    signature = study.signature(1.2)
    figure, all_axes = panels(*(f"n = {signature.users}, beta = 1.2, k = 6, {snr} dB" for snr in _SNRS))
    rows: list[Row] = []
    label, alone = bound("", signature)
    families = {
        name: [study.built_in(detector, signature, **tuning) for tuning in choices]
        for name, (detector, choices) in _DETECTORS.items()
    }
    for axes, snr in zip(all_axes, _SNRS, strict=True):
        curves = []
        speeds = iter(study.throughput(list(chain(*families.values())), snr))
        for name, variants in families.items():
            points = [study.measure(simulated, [snr])[0] for simulated in variants]
            curves.append(Series(name, points, [next(speeds) for _ in points], joined=len(points) > 1))
            for simulated, row in zip(variants, rows_of(curves[-1:], "mbit_per_second"), strict=False):
                rows.append({**row, "iterations": simulated.settings.get("iterations")})
        axes.set_xscale("log")
        # Matplotlib's own labels run into each other on an axis of about one decade.
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        plot_curves(
            axes,
            curves,
            bounds=[level(label, alone(snr))],
            x_label=f"Mbit/s ({study.hardware()})",
        )
        axes.set_ylim(bottom=(alone(snr) or 0) / 1.5)
    share_legend(figure)
    save(study.folder / "throughput", figure, rows)
