from .comparison import compare
from .study import Study


def make(study: Study) -> None:
    signatures = {f"beta = {load:g}": study.signature(load) for load in (1.2, 1)}
    compare(study, "load", f"n = {study.preset.users}, k = 6", signatures)
