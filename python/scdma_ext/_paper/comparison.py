"""STPG against BP on several signatures."""

from collections.abc import Mapping

from .._curves.drawing import Series, plot_curves
from .._system import Signature
from .output import bound, panels, rows_of, save
from .study import Study


def compare(study: Study, name: str, title: str, signatures: Mapping[str, Signature]) -> None:
    curves = [
        Series(f"{detector.upper()}, {label}", study.curve(detector, signature), marker=marker, line=line)
        for line, (label, signature) in enumerate(signatures.items())
        for marker, detector in ((0, "stpg"), (2, "bp"))
    ]
    # The bound depends on the load alone.
    by_load = {signature.users / signature.chips: signature for signature in signatures.values()}
    figure, (axes,) = panels(title)
    plot_curves(axes, curves, bounds=[bound(f"beta = {load:g}", signature) for load, signature in by_load.items()])
    save(study.folder / name, figure, rows_of(curves))
