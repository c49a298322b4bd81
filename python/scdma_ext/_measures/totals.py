"""Rates and intervals from totals that a user has counted, where the errors of each frame are not known."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from .._checks import as_number, whole_number
from .rates import BitErrors, ErrorRate


def fields_of_totals(totals: Mapping[type[ErrorRate], tuple[Any, Any]]) -> dict[str, Any]:
    """The fields of a `Point`, from (units, wrong units) for each measure, from the largest unit to bits."""
    found: dict[str, Any] = {}
    counted: list[tuple[type[ErrorRate], int, int]] = []
    for measure, (units, errors) in totals.items():
        if units is None and measure is not BitErrors:
            if errors is not None:
                raise ValueError(f"{measure.errors_field} needs {measure.name}, the number that were sent")
            continue
        found[measure.name] = units = _count(measure.name, units, minimum=1)
        if errors is not None or measure is BitErrors:
            if (errors := _count(measure.errors_field, errors, minimum=0)) > units:
                raise ValueError(f"{measure.errors_field} is {errors}, but there are only {units} {measure.name}")
            counted.append((measure, units, errors))
    for (outer, samples, wrong), (inner, units, errors) in pairwise(counted):
        # A wrong frame holds at least one wrong bit and at most all of its bits; likewise for the other units.
        if units < samples or not wrong <= errors <= wrong * math.ceil(units / samples):
            raise ValueError(
                f"{errors} wrong {inner.name} of {units} cannot make {wrong} wrong {outer.name} of {samples}"
            )
    _, samples, wrong = counted[0]
    for measure, units, errors in counted:
        found |= measure.estimated(samples, wrong, errors, units / samples).fields_for(units)
    return found


def _count(name: str, value: Any, minimum: int) -> int:
    """Counts often come as 1e6, or as a tensor's sum."""
    if hasattr(as_number(name, value), "item"):
        value = value.item()
    return whole_number(name, int(value) if isinstance(value, float) and value.is_integer() else value, minimum)
