"""Fits the calibration map, so that a detector's LLRs match its measured error probabilities."""

import torch

from .._detector import STPGDetector
from .._ops.soft_output import BENDS, calibrated, soft_output
from .._system import Signature
from .._system.link import whitened
from .held_out import held_out_frames, knot_snrs
from .recipe import Recipe

_BIN_WIDTH, _BINS_A_SIDE = 0.125, 512
_BATCHES = 6
_MOST_STEPS = 60  # of L-BFGS


def calibrate(detector: STPGDetector, signature: Signature, recipe: Recipe) -> None:
    detector._log_slopes.zero_()
    fits = [_fit(_margin_counts(detector, signature, recipe, snr_db)) for snr_db in knot_snrs(detector, recipe)]
    detector._log_slopes.copy_(torch.stack(fits))


@torch.no_grad()
def _margin_counts(detector: STPGDetector, signature: Signature, recipe: Recipe, snr_db: float) -> torch.Tensor:
    """A histogram of LLR times the sent bit's sign."""
    counts = torch.zeros(2 * _BINS_A_SIDE, dtype=torch.float64)
    for frames in held_out_frames(signature, recipe, snr_db, _BATCHES):
        y, link = whitened(frames.observation, signature)
        llr = soft_output(y, link, detector._plan(link)(y), detector._llr_settings(link)).cpu()
        bins = (
            (torch.where(frames.bits.cpu() == 0, llr, -llr) / _BIN_WIDTH).floor().clamp(-_BINS_A_SIDE, _BINS_A_SIDE - 1)
        )
        counts += torch.bincount(bins.flatten().long() + _BINS_A_SIDE, minlength=len(counts))
    return counts


def _fit(counts: torch.Tensor) -> torch.Tensor:
    """Returns the log-slopes that minimise the cross-entropy.

    The penalty on changes of slope extends the last fitted slope to large LLRs, where no errors were seen.
    """
    margins = (torch.arange(-_BINS_A_SIDE, _BINS_A_SIDE, dtype=torch.float64) + 0.5) * _BIN_WIDTH
    log_slopes = torch.zeros(len(BENDS), dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.LBFGS([log_slopes], max_iter=_MOST_STEPS, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        entropy = (counts * torch.nn.functional.softplus(-calibrated(margins, log_slopes.exp()))).sum()
        total = entropy + 8 * log_slopes.diff().square().sum() + log_slopes.square().mean()
        total.backward()
        return total

    optimiser.step(loss)
    return log_slopes.detach()
