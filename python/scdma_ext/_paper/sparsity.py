from .comparison import compare
from .study import Study


def make(study: Study) -> None:
    compare(
        study,
        "sparsity",
        f"n = m = {study.preset.users}",
        {f"k = {k}": study.signature(1, k) for k in (2, 6)},
    )
