"""Which ops a piece of code dispatches: our own, and those that torch lists as nondeterministic on CUDA."""

import traceback
from pathlib import Path

import torch
from torch.utils._python_dispatch import TorchDispatchMode

import scdma_ext as sx

_LISTED = ("index_add", "index_copy", "index_reduce", "scatter_add", "put", "histc", "kthvalue", "_embedding_bag")
_LISTED_FAMILIES = ("conv", "pool", "_pad", "upsample", "grid_sampler", "nll_loss", "ctc_loss")


def is_listed(op, arguments):
    name, overload = op.__name__.split(".")
    name = name.rstrip("_")
    match name:
        case "index_put" | "_index_put_impl":
            return not any(arguments[3:4])  # with accumulate, CUDA sorts
        case "scatter":
            return isinstance(arguments[3], torch.Tensor)
        case "scatter_reduce":
            return arguments[4] in ("sum", "mean", "prod")
        case "bincount":
            return len(arguments) > 1 and arguments[1] is not None
        case "median" | "nanmedian":
            return overload.startswith("dim")
        case "cumsum":
            return arguments[0].is_floating_point() or arguments[0].is_complex()
    return name in _LISTED or (name != "constant_pad_nd" and any(family in name for family in _LISTED_FAMILIES))


class Trace(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.offenders, self.own_ops = set(), set()

    def __torch_dispatch__(self, op, types, arguments=(), keywords=None):
        if op.namespace == "scdma_ext":
            self.own_ops.add(op.name())
        elif is_listed(op, arguments):
            ours = [frame for frame in traceback.extract_stack() if str(Path(sx.__file__).parent) in frame.filename]
            self.offenders.add(f"{op} at {ours[-1].filename}:{ours[-1].lineno}" if ours else f"{op} in a gradient")
        return op(*arguments, **keywords or {})


def tensor_ops():
    """The names of all our ops that compute. `_pack_edges` only prepares a graph, on the host."""
    schemas = torch._C._jit_get_all_schemas()
    names = {schema.name for schema in schemas if schema.name.startswith("scdma_ext::") and "Tensor" in str(schema)}
    return names - {"scdma_ext::_pack_edges"}
