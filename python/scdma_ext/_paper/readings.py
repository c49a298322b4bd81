"""Where the paper's text allows several readings: the BER of each."""

from dataclasses import replace
from functools import partial

import torch

from .._curves.drawing import Series
from .._detector import STPGDetector
from .._detector.interface import DetectorFunction
from .._ops.stpg import stpg_detect
from .._simulation import Point
from .._system import Signature
from .._training.cache import trained
from .._training.recipe import make_recipe
from .output import panels, rows_of, save
from .study import Study

_OPTIMISERS = {
    "never": "one optimiser",
    "generation": "a new optimiser each generation",
    "batch": "a new one each mini-batch",
}


def _trained(
    study: Study, signature: Signature, method: str | None, optimiser: str, root: float, snr_db: float
) -> tuple[Signature, DetectorFunction]:
    detector = STPGDetector().to(study.device)
    torch.nn.init.constant_(detector.get_parameter("_steps.step_root"), root)
    batches = study.preset.joint_batches if method else study.preset.other_batches
    recipe = make_recipe(detector, snr_db, seed=study.seed, learn_signature=method and "paper", batches=batches)
    report = study.progress.callback(f"training with {_OPTIMISERS[optimiser]}")
    detector, signature = trained(
        detector, signature, replace(recipe, learn_signature=method, new_optimiser=optimiser), report
    )
    return signature, detector


def make(study: Study) -> None:
    overloaded, square = study.signature(1.2), study.signature(1)
    users = study.preset.users
    as_in_caption = Signature.near_regular(users * 5 // 6, users, 6, study.seed).to(study.device)
    points: dict[str, Point] = {}

    def pg(label: str, signature: Signature, gamma: float) -> None:
        detector = partial(stpg_detect, gamma=[gamma] * 30, alpha=2)
        (points[label],) = study.measure_own(label, lambda _: (signature, detector), signature, [11])

    def stpg(label: str, signature: Signature, method: str | None, optimiser: str, root: float = 0.1) -> None:
        prepare = partial(_trained, study, signature, method, optimiser, root)
        (points[label],) = study.measure_own(label, prepare, signature, [8])

    pg("PG, 11 dB: step 0.01", overloaded, 0.01)
    pg("PG, 11 dB: step 0.01, the caption's n and m", as_in_caption, 0.01)
    pg("PG, 11 dB: step 0.06", overloaded, 0.06)
    for optimiser, words in _OPTIMISERS.items():
        stpg(f"STPG, beta = 1.2, 8 dB: {words}", overloaded, None, optimiser)
    stpg(
        "STPG, beta = 1.2, 8 dB: one optimiser, the step's root starts at 0.01",
        overloaded,
        None,
        "never",
        0.01,
    )
    stpg("fixed weights, beta = 1, 8 dB", square, None, "never")
    for optimiser, words in _OPTIMISERS.items():
        stpg(f"Algorithm 1, beta = 1, 8 dB: {words}", square, "paper", optimiser)
    stpg("Algorithm 1, beta = 1, 8 dB: one optimiser, no gradient through the norm", square, "assigned", "never")
    (points["BP on positive weights, beta = 1, 8 dB"],) = study.curve(
        "bp", positive := study.signature(1, weights="ones"), [8]
    )
    (points["the same, damping 0.5"],) = study.curve("bp", positive, [8], damping=0.5)
    (points["the same, layered, no damping"],) = study.curve("bp-layered", positive, [8])

    figure, (axes,) = panels(f"n = {users}, k = 6")
    figure.set_figwidth(9)
    limits = [
        [point.ber - point.ber_low for point in points.values()],
        [point.ber_high - point.ber for point in points.values()],
    ]
    axes.errorbar([point.ber for point in points.values()], list(points), xerr=limits, fmt="o", mfc="none", capsize=2.5)
    axes.set(xscale="log", xlabel="bit error rate")
    axes.invert_yaxis()
    axes.grid(which="both", color="0.9")
    save(study.folder / "readings", figure, rows_of(Series(label, [point]) for label, point in points.items()))
