"""The releases that are guarded. Release X.Y.Z has a program, `program_X_Y_Z.py`, and a folder of files that it wrote.

`stored_X_Y_Z.py` has the calls that made those files. It may leave out what its release did not have:

    save_systems, DETECTORS, TRAININGS, MODELS    systems, and what was trained in Python and by the command
    RUNS, counts                                  simulations, and what is compared of their points
    BEGUN                                         runs that start from a copy of an earlier release's folder
    TRAINED                                       runs whose detector is in the training cache
    MAY_IMPROVE                                   runs in which a later release may count a new point differently
    NEW_DEFAULTS                                  runs in which it may count the rest of a begun point differently too
    DESIGNS, design, design_by_command            codebook designs
    to_pickle, use_pickled                        pickled objects
"""

import json
from importlib import import_module
from pathlib import Path

VERSIONS = ("0.1.0", "0.2.0")
HERE = Path(__file__).parent


class Release:
    def __init__(self, version):
        self.version, self.folder = version, HERE / version
        self.program = import_module(f"release.program_{version.replace('.', '_')}")
        self.calls = import_module(f"release.stored_{version.replace('.', '_')}")

    def names(self, table):
        return getattr(self.calls, table, {})

    def recorded(self, name):
        return json.loads((self.folder / "results" / f"{name}.json").read_text())
