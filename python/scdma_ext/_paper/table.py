"""Table I: operations in one iteration, with our measured time beside them."""

from functools import partial

from matplotlib.figure import Figure

from .._ops.bp import bp_detect
from .._ops.frames import transmit
from .._ops.stpg import stpg_detect
from .._system import Signature
from .output import Row, save
from .study import Study

_USERS, _FRAMES, _ITERATIONS, _SNR_DB = 1200, 512, 30, 10


def operations(users: int, chips: int, k: int) -> dict[str, int]:
    """The paper's formulas, with n / beta written as the number of chips."""
    return {
        "STPG additions": (2 * k + 1) * chips + users,
        "BP additions": (k * 2**k + 2) * k * chips,
        "STPG multiplications": (k + 1) * chips + 2 * users + 1,
        "BP multiplications": round(((2 * k + 3) * 2**k + 2 * k * chips / users) * k * chips),
    }


def make(study: Study) -> None:
    columns: dict[str, dict[str, float]] = {}
    works = {}
    for k in (2, 4, 6):
        signature = Signature.gallager(_USERS, _USERS, k, study.seed).to(study.device)
        y = transmit(signature, _FRAMES, snr_db=_SNR_DB, seed=study.seed)[1]
        works[k, "STPG"] = partial(stpg_detect, y, signature, [0.01] * _ITERATIONS, 2, snr_db=_SNR_DB)
        works[k, "BP"] = partial(bp_detect, y, signature, snr_db=_SNR_DB, iterations=_ITERATIONS)
        columns[f"k = {k}"] = {**operations(_USERS, _USERS, k)}
    for (k, name), seconds in study.seconds(works).items():
        columns[f"k = {k}"][f"{name} microseconds"] = seconds * 1e6 / (_FRAMES * _ITERATIONS)
    rows: list[Row] = [
        {"quantity": name, **{k: column[name] for k, column in columns.items()}} for name in columns["k = 2"]
    ]

    figure = Figure(figsize=(6.4, 2.6), layout="constrained")
    axes = figure.add_subplot()
    axes.set_axis_off()
    axes.set_title(
        f"One iteration on one frame, n = m = {_USERS}: the paper's counts\nand our time ({study.hardware()})",
        fontsize="medium",
    )
    cells = [
        [row["quantity"], *(f"{row[k]:,}" if isinstance(row[k], int) else f"{row[k]:.2f}" for k in columns)]
        for row in rows
    ]
    axes.table(cells, colLabels=["", *columns], colWidths=[0.37, 0.2, 0.2, 0.2], loc="center").scale(1, 1.4)
    save(study.folder / "table", figure, rows)
