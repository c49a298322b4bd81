"""Algorithm 1 against fixed weights."""

from .._curves.drawing import Series, plot_curves
from .fairness import worst_user
from .gains import gain_rows
from .output import Row, bound, panels, rows_of, save, write_rows
from .study import Study


def make(study: Study) -> None:
    curves, bounds = [], []
    rows: list[Row] = []
    gains: list[Row] = []
    for line, load in enumerate((1.2, 1)):
        signature, label = study.signature(load), f"beta = {load:g}"
        joint = study.built_in("stpg-joint", signature)
        fixed = Series(f"fixed weights, {label}", study.curve("stpg", signature), marker=0, line=line)
        points = study.measure(joint, study.preset.joint_snrs)
        learned = Series(f"learned, {label}", points, marker=1 + line, joined=False)
        curves += [fixed, learned]
        bounds.append(bound(label, signature))
        rows += rows_of([fixed]) + [{**row, **worst_user(study, joint, row["snr_db"])} for row in rows_of([learned])]
        gains += gain_rows(learned.label, learned.points, fixed.points)
    figure, (axes,) = panels(f"STPG with Algorithm 1, n = {study.preset.users}, k = 6")
    plot_curves(axes, curves, bounds=bounds)
    save(study.folder / "joint", figure, rows)
    write_rows(study.folder / "joint-gains.csv", gains)
