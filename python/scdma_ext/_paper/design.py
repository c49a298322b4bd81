"""The improved signature design against fixed weights +-1, with the same detector and total power."""

from .._curves.drawing import Series, plot_curves
from .fairness import worst_user
from .gains import gain_rows
from .output import Row, bound, panels, rows_of, save, write_rows
from .study import Study

_MASKS = ("Gallager", "near-regular", "PEG")
_LOADS = (1, 1.2)


def make(study: Study) -> None:
    figure, all_axes = panels(*(f"layered STPG, n = {study.preset.users}, beta = {load:g}, k = 6" for load in _LOADS))
    rows: list[Row] = []
    gains: list[Row] = []
    for axes, load in zip(all_axes, _LOADS, strict=True):
        curves: list[Series] = []
        for mask, mask_name in enumerate(_MASKS[: study.preset.masks]):
            signature = study.signature(load, mask=mask)
            for line, (label, name) in enumerate((("designed", "stpg-design"), ("fixed", "stpg-layered"))):
                simulated = study.built_in(name, signature)
                curves.append(Series(f"{label}, {mask_name}", study.measure(simulated), marker=mask, line=line))
                rows += [
                    {**row, **worst_user(study, simulated, row["snr_db"])} for row in rows_of(curves[-1:], beta=load)
                ]
            designed, fixed = curves[-2:]
            gains += [{"beta": load, **row} for row in gain_rows(designed.label, designed.points, fixed.points)]
        plot_curves(axes, curves, bounds=[bound("", study.signature(load))])
    save(study.folder / "design", figure, rows)
    write_rows(study.folder / "design-gains.csv", gains)
