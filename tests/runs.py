"""Running simulations and reading what they give."""

import csv
from dataclasses import asdict
from functools import partial

import scdma_ext as sx

simulate = partial(sx.simulate, progress=False)


def slicer(y, system, **_):
    """The best detector for users who are alone on their chips."""
    return y


def without_times(points):
    """Every field of each point, also those that comparing points leaves out, but for the times."""
    return [{name: value for name, value in asdict(point).items() if "seconds" not in name} for point in points]


def csv_rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))
