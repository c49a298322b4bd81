"""From folders and lists of points to labelled curves, so that points of different things are never joined."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from .._messages import warn
from .._simulation import Point, load_results
from .._simulation.record import curve_configurations
from .._storage import StrPath
from .channels import StoredChannel, distinct_channels, stored_channel
from .rates import Curves, by_detector, place, share_an_axis

ResultSource: TypeAlias = StrPath | Point | Iterable["ResultSource"]
Results: TypeAlias = ResultSource | Mapping[str, ResultSource]


@dataclass
class _Found:
    detector: str
    points: list[Point]
    folder: Path | None = None
    configuration: Mapping[str, Any] | None = None  # None where it is not known in full
    channel: StoredChannel | None = None


_Labelled: TypeAlias = tuple[str, list[Point], StoredChannel | None]


def curves_of(results: Results) -> Curves:
    """Each curve's points by rising SNR, under a label of its own."""
    return curves_and_channels(results)[0]


def curves_and_channels(results: Results) -> tuple[Curves, dict[str, StoredChannel]]:
    """Also gives the channels of those curves that come from folders and that the user has not labelled."""
    labelled = list(_by_given_labels(results) if isinstance(results, Mapping) else _by_own_labels(results))
    if not labelled:
        raise ValueError("there are no points to show")
    curves: Curves = {}
    channels = {}
    for label, points, channel in labelled:
        unique, number = label, 1
        while unique in curves:
            number += 1
            unique = f"{label} ({number})"
        curves[unique] = _merged(label, points)
        if channel is not None:
            channels[unique] = channel
    return curves, channels


def _by_given_labels(results: Mapping[str, ResultSource]) -> Iterator[_Labelled]:
    for label, source in results.items():
        parts = list(_find(source))
        curves = by_detector(point for found in parts for point in found.points)
        if not curves:
            raise ValueError(f"there are no points for {label!r}")
        for detector, points in curves.items():
            channels = (found.channel for found in parts if found.channel and found.detector == detector)
            if len(distinct_channels(channels)) > 1:
                warn(f"the curve {label!r} joins folders of different channels; give each its own label")
            yield str(label) if len(curves) == 1 else f"{label}: {detector}", points, None


def _by_own_labels(source: ResultSource) -> Iterator[_Labelled]:
    distinct: list[_Found] = []
    for found in _find(source):
        for earlier in distinct:
            if found.configuration and (found.detector, found.configuration) == (
                earlier.detector,
                earlier.configuration,
            ):
                earlier.points += found.points
                break
        else:
            distinct.append(found)
    clash = max(Counter(found.detector for found in distinct).values(), default=0) > 1
    folders = {found.folder for found in distinct if found.folder}
    short = len({folder.resolve().name for folder in folders}) == len(folders)
    for found in distinct:
        name = found.folder and clash and (found.folder.resolve().name if short else str(found.folder))
        yield f"{name}: {found.detector}" if name else found.detector, found.points, found.channel


def _find(source: ResultSource) -> Iterator[_Found]:
    if isinstance(source, str | os.PathLike):
        points, path = load_results(source), Path(source)
        configurations = curve_configurations(source)
        for detector, curve in by_detector(points).items():
            configuration = configurations[detector]
            is_built_in = configuration["detector"].get("name") is not None
            folder = path if path.is_dir() else path.parent
            yield _Found(detector, curve, folder, configuration if is_built_in else None, stored_channel(configuration))
    elif isinstance(source, Point):
        yield _Found(source.detector, [source])
    elif isinstance(source, Iterable) and not isinstance(source, bytes | Mapping):
        members = list(source)
        for detector, points in by_detector(member for member in members if isinstance(member, Point)).items():
            yield from (_Found(detector, curve) for curve in _separate_runs(points))
        for member in members:
            if not isinstance(member, Point):
                yield from _find(member)
    else:
        raise TypeError(
            f"results are points, output folders, or lists or one dict of them, not {type(source).__name__}"
        )


def _separate_runs(points: Sequence[Point]) -> list[list[Point]]:
    """A user may have joined the lists of several runs. This keeps those apart that cannot be one curve."""
    stretches: list[list[Point]] = []
    for point in points:
        if stretches and place(point) > place(stretches[-1][-1]) and _fit(stretches[-1][-1:], [point]):
            stretches[-1].append(point)
        else:
            stretches.append([point])
    curves = stretches[:1]
    for stretch in stretches[1:]:
        if _fit(curves[-1], stretch):
            curves[-1] += stretch
        else:
            curves.append(stretch)
    return curves


def _fit(curve: list[Point], more: list[Point]) -> bool:
    by_snr = {place(point): point for point in curve if point.bits}
    agree = all(by_snr.get(place(point), point) == point for point in more if point.bits)
    return agree and share_an_axis([*curve, *more])


def _merged(label: str, points: list[Point]) -> list[Point]:
    """Of two points at one SNR the longer run stays. Adding them up could count the same frames twice."""
    if not share_an_axis(points):
        raise ValueError(
            f"the results labelled {label!r} cannot be one curve, since Eb/N0 and SNR lie differently far apart in "
            "them; give each its own label"
        )
    longest = {place(point): point for point in sorted(points, key=lambda point: point.bits)}
    return [longest[snr_db] for snr_db in sorted(longest)]
