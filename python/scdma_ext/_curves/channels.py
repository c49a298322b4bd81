"""The channels of stored runs, so that a figure does not pass off different ones as the same."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from .._storage import differences
from .._system import Channel

StoredChannel = dict[str, Any]

_FIELDS = tuple(field.name for field in fields(Channel))


def stored_channel(configuration: Mapping[str, Any]) -> StoredChannel:
    """The part of a curve's configuration that describes its channel. A fading function is known by its `gains`."""
    defaults = {field.name: field.default for field in fields(Channel)} | {"gains": None, "hold_fading": False}
    return {name: configuration.get(name, default) for name, default in defaults.items()}


def distinct_channels(channels: Iterable[StoredChannel]) -> list[StoredChannel]:
    found: list[StoredChannel] = []
    for channel in channels:
        if all(differences(earlier, channel) for earlier in found):
            found.append(channel)
    return found


def title_of(channels: Mapping[str, StoredChannel]) -> str | None:
    """A line for each channel, with the labels of its curves. None if all curves share one."""
    kinds = distinct_channels(channels.values())
    if len(kinds) < 2:
        return None
    names = [_name(kind, len({kind["modulation"] for kind in kinds}) > 1) for kind in kinds]
    lines = []
    for place, (kind, name) in enumerate(zip(kinds, names, strict=True)):
        labels = ", ".join(label for label, channel in channels.items() if not differences(kind, channel))
        number = f" no. {names[: place + 1].count(name)}" * (names.count(name) > 1)
        lines.append(f"{name}{number} ({labels})")
    return "\n".join(lines)


def _name(stored: StoredChannel, with_modulation: bool) -> str:
    settings = {name: stored[name] for name in _FIELDS}
    if settings["fading"] == "function":
        settings["fading"] = _UnnamedFunction()
    parts = [(stored["modulation"] or "").upper()] * with_modulation + [str(Channel(**settings))]
    return ", ".join(filter(None, parts + ["held for a codeword"] * stored["hold_fading"]))


class _UnnamedFunction:
    """Stands for a fading function, whose name a folder does not hold."""

    def __call__(self, *arguments: Any) -> None:
        raise NotImplementedError
