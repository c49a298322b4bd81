"""Comparing the configuration of stored work with that of the call that wants to continue it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .records import as_json

# A migration puts this for a setting that an earlier release did not store. It matches any value.
NOT_RECORDED = "not recorded"


class Difference(NamedTuple):
    keys: tuple[str, ...]  # the way to the setting, outermost first
    saved: Any
    wanted: Any

    def __str__(self) -> str:
        return f"{' '.join(self.keys)}: {_brief(self.saved)}, now {_brief(self.wanted)}"


def differences(saved: Mapping[str, Any], wanted: Mapping[str, Any], within: tuple[str, ...] = ()) -> list[Difference]:
    """The settings that differ between two nested dicts of JSON. A missing setting counts as None."""
    wanted, found = as_json(wanted), []
    for key in {**wanted, **saved}:
        old, new = saved.get(key), wanted.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            found += differences(old, new, (*within, key))
        elif old not in (new, NOT_RECORDED):
            found.append(Difference((*within, key), old, new))
    return found


def _brief(value: object) -> str:
    text = "none" if value is None else str(value)
    return text if len(text) <= 32 else f"{text[:12]}..."
