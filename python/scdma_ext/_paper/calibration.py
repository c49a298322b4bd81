"""LLR calibration: of the bits with |LLR| = L, a fraction 1 / (1 + e^L) should be wrong."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from matplotlib.axes import Axes
from scipy.stats import beta

from .._detector import STPGDetector
from .._detector.adapter import from_callable, name_of
from .._ops.ep import ep_detect
from .._ops.frames import draw_frames
from .._system import Channel, Signature
from .output import Row, panels, save
from .study import Study

_EDGES = (0.0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 10)
_STREAM = 2  # not one that training uses


@torch.no_grad()
def reliability(
    detector: Callable[..., torch.Tensor], signature: Signature, snr_db: float, channel: Channel, bits: int, seed: int
) -> list[Row]:
    """For each bin of |LLR|: the error rate that the LLRs claim, and the one measured, on fresh frames."""
    llrs_of = from_callable(detector, name_of(detector)).preferring_llrs().llrs
    edges, totals, first = torch.tensor(_EDGES[1:]), torch.zeros(3, len(_EDGES), dtype=torch.float64), 0
    while totals[0].sum() < bits:
        frames = draw_frames(
            signature, 128, snr_db=snr_db, seed=seed, stream=_STREAM, first_frame=first, channel=channel
        )
        llr = llrs_of(frames.observation, signature).flatten().cpu()
        wrong, claimed = (llr < 0) != frames.bits.flatten().cpu(), torch.sigmoid(-llr.abs())
        totals.index_add_(
            1, torch.bucketize(llr.abs(), edges), torch.stack([torch.ones_like(llr), wrong, claimed]).double()
        )
        first += 128
    return [
        {
            "llr_from": low,
            "bits": round(count),
            "bit_errors": round(errors),
            "claimed": claimed / count,
            "measured": errors / count,
        }
        for low, (count, errors, claimed) in zip(_EDGES, totals.T.tolist(), strict=True)
        if count
    ]


def make(study: Study) -> None:
    real, phases = study.signature(1.2), study.signature(1.2, weights="phases")
    cases = {
        "BPSK, 9 dB": (STPGDetector(), real, 9, Channel()),
        "layered, BPSK, 11 dB": (STPGDetector(10, "layered"), real, 11, Channel()),
        "layered, QPSK, Rayleigh, 12 dB": (
            STPGDetector(10, "layered", modulation="qpsk"),
            phases,
            12,
            Channel("rayleigh", modulation="qpsk"),
        ),
        "layered, 16-QAM, beta = 1, 18 dB": (
            STPGDetector(10, "layered", modulation="16qam"),
            study.signature(1, weights="phases"),
            18,
            Channel(modulation="16qam"),
        ),
    }
    figure, all_axes = panels(*(f"{name}'s LLRs in bins of size, n = {real.users}, k = 6" for name in ("STPG", "EP")))
    rows: list[Row] = []
    for marker, (label, (blank, signature, snr_db, channel)) in zip("os^D", cases.items(), strict=True):
        detectors: dict[str, Callable[..., torch.Tensor]] = {
            label: study.trained(blank, signature, snr_db, channel),
            f"EP, {label.removeprefix('layered, ')}": partial(ep_detect, modulation=channel.modulation),
        }
        for axes, (curve, detector) in zip(all_axes, detectors.items(), strict=True):
            bins = reliability(detector, signature, snr_db, channel, study.preset.max_bits // 6, study.seed)
            rows += [{"curve": curve, **row} for row in bins]
            _plot(axes, bins, marker, curve)
    for axes in all_axes:
        axes.plot([1e-6, 0.5], [1e-6, 0.5], color="0.55", linewidth=2.2, alpha=0.7, label="perfect calibration")
        axes.set(xscale="log", yscale="log", xlabel="error rate that the LLRs claim", ylabel="measured error rate")
        axes.grid(color="0.85")
        axes.legend(fontsize="small")
    save(study.folder / "calibration", figure, rows)


def _plot(axes: Axes, bins: list[Row], marker: str, label: str) -> None:
    seen = [[row[name] for name in ("claimed", "measured", "bits", "bit_errors")] for row in bins if row["bit_errors"]]
    claimed, measured, bits, errors = np.array(seen).T
    limits = [
        measured - beta.ppf(0.025, errors, bits - errors + 1),
        beta.ppf(0.975, errors + 1, bits - errors) - measured,
    ]
    axes.errorbar(claimed, measured, limits, fmt=marker, mfc="none", capsize=2.5, label=label)
