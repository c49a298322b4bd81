"""BER against iterations. STPG's curve is that of the 30-iteration detector, stopped early."""

from functools import partial

from .._curves.drawing import Series, plot_curves
from .._detector import STPGDetector
from .._detector.interface import DetectorFunction
from .._ops.stpg import stpg_detect
from .._system import Signature
from .output import level, panels, rows_of, save, share_legend
from .study import AWGN, Study

_STOPS = (1, 2, 4, 6, 9, 12, 16, 20, 25, 30)


def _stopped(study: Study, signature: Signature, stop: int, snr_db: float) -> tuple[Signature, DetectorFunction]:
    gamma, alpha = study.trained(STPGDetector(), signature, snr_db).steps(signature, snr_db=snr_db)
    return signature, partial(stpg_detect, gamma=gamma[:stop].detach(), alpha=alpha.detach())


def make(study: Study) -> None:
    signature, snrs = study.signature(1.2), (8, 11, 14)
    sweeps = {
        "PG": [study.curve("pg", signature, snrs, iterations=stop) for stop in _STOPS],
        "STPG": [
            study.measure_own(f"stpg stopped at {stop}", partial(_stopped, study, signature, stop), signature, snrs)
            for stop in _STOPS
        ],
    }
    curves = [
        Series(
            f"{name}, {snr} dB",
            [points[index] for points in by_stop],
            _STOPS,
            marker=index,
            line=name == "PG",
        )
        for name, by_stop in sweeps.items()
        for index, snr in enumerate(snrs)
    ]
    figure, (axes,) = panels(f"n = {signature.users}, m = {signature.chips}, k = 6")
    bounds = [level(f"single-user bound, {snr} dB", AWGN.single_user_ber(signature, snr)) for snr in snrs]
    plot_curves(axes, curves, bounds=bounds, x_label="iterations")
    axes.set_ylim(bottom=(AWGN.single_user_ber(signature, snrs[-1]) or 0) / 1.5)
    share_legend(figure)
    save(study.folder / "iterations", figure, rows_of(curves, "iterations"))
