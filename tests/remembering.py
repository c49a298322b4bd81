"""Expected values are the same on every instruction set, and cost far more than the kernels that they check."""

import functools

import torch

import scdma_ext as sx


def remembered(function):
    """`function`, computed once for arguments of equal content. It passes no gradients."""
    results = {}

    @functools.wraps(function)
    def recall(*arguments, **keywords):
        key = _content((arguments, sorted(keywords.items())))
        if key not in results:
            results[key] = function(*arguments, **keywords).detach()
        return results[key].clone()

    return recall


def _content(value):
    match value:
        case torch.Tensor():
            return value.device, value.dtype, value.shape, value.numpy(force=True).tobytes()
        case sx.Signature() | sx.Codebook():
            return type(value), value.chips, value.users, _content(value.indices), _content(value.values)
        case tuple() | list():
            return tuple(map(_content, value))
    return type(value), value


reference_bp, reference_ep = remembered(sx.reference.bp_detect), remembered(sx.reference.ep_detect)
