"""The layered schedule, detectors for a range of SNRs, and the untrained starting schedule."""

import torch

from .._curves.drawing import Series, plot_curves
from .._detector import STPGDetector
from .._simulation import Point
from .._system import Signature
from .gains import gain_rows
from .output import bound, level, panels, rows_of, save, write_rows
from .study import Study

_SWEEPS = (5, 10, 20, 40)


def _untrained(study: Study, signature: Signature) -> list[Point]:
    detector = STPGDetector(10, "layered").to(study.device)
    return study.measure_own("untrained stpg-layered", lambda _: (signature, detector), signature)


def _irregular(study: Study) -> Signature:
    """Users have 3 to 8 chips, picked at random, so powers differ and chips carry from 0 to about 15 users."""
    users, random = study.preset.users, torch.Generator().manual_seed(study.seed)
    chips = users * 5 // 6
    rank = torch.rand(chips, users, generator=random).argsort(dim=0)
    signs = torch.randint(2, (chips, users), generator=random) * 2 - 1
    return Signature.from_dense(signs * (rank < torch.randint(3, 9, (users,), generator=random))).to(study.device)


def make(study: Study) -> None:
    regular, irregular = study.signature(1.2), _irregular(study)
    paper = Series("STPG, 30 iterations", study.curve("stpg", regular))
    layered = Series("layered, 10 sweeps", study.curve("stpg-layered", regular))
    one_paper = Series("STPG, one detector for 6 to 13 dB", study.curve("stpg", regular, train_snr_db=(6.0, 13.0)))
    one_layered = Series(
        "layered, one detector for 6 to 13 dB", study.curve("stpg-layered", regular, train_snr_db=(6.0, 13.0))
    )
    untrained = Series("layered, untrained", _untrained(study, regular))
    uneven = Series("irregular: layered, 10 sweeps", study.curve("stpg-layered", irregular), marker=1, line=1)
    uneven_untrained = Series("irregular: layered, untrained", _untrained(study, irregular), marker=4, line=4)
    by_sweeps = [
        Series(
            label,
            [study.curve(name, regular, [9], iterations=count)[0] for count in _SWEEPS],
            _SWEEPS,
            marker,
            marker,
        )
        for label, name, marker in (
            ("layered STPG", "stpg-layered", 1),
            ("BP", "bp", 2),
            ("layered BP", "bp-layered", 3),
        )
    ]

    curves = [paper, layered, one_paper, one_layered, untrained]
    figure, axes = panels(
        f"n = {regular.users}, beta = 1.2, k = 6", "3 to 8 chips a user", "the regular signature at 9 dB"
    )
    plot_curves(axes[0], curves, bounds=[bound("", regular)])
    plot_curves(axes[1], [uneven, uneven_untrained], bounds=[bound("", irregular)])
    label, alone = bound("", regular)
    plot_curves(axes[2], by_sweeps, bounds=[level(label, alone(9))], x_label="sweeps or iterations")
    axes[2].set_ylim(bottom=(alone(9) or 0) / 1.5)
    save(
        study.folder / "schedules",
        figure,
        rows_of([*curves, uneven, uneven_untrained]) + rows_of(by_sweeps, "iterations"),
    )
    pairs = [
        (layered, paper),
        (one_paper, paper),
        (one_layered, layered),
        (untrained, layered),
        (uneven_untrained, uneven),
    ]
    gains = [
        {**row, "against": base.label}
        for curve, base in pairs
        for row in gain_rows(curve.label, curve.points, base.points)
    ]
    write_rows(study.folder / "schedules-gains.csv", gains)
