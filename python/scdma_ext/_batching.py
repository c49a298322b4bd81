"""The ops' rule for `vmap`: frames are independent, so the mapped dimension becomes one more dimension of frames."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import torch


class FrameArguments(NamedTuple):
    """Which of an op's arguments hold frames. Each is given by name, with the number of dimensions of one frame.

    Attributes:
        always: arguments with a row for each frame, if they are given. The first one sets the frames' shape.
        optionally: groups of arguments that are either all shared by the frames or all have a row for each.
        result_axis: the dimension of the results at which the frames' dimensions start.
    """

    always: Mapping[str, int]
    optionally: Sequence[Mapping[str, int]] = ()
    result_axis: int = 0


def run_batched(
    call: Callable[..., Any],
    given: Any,
    dims: Mapping[str, int | None],
    size: int,
    frames_of: Callable[[Any], FrameArguments] | None,
) -> tuple[Any, Any]:
    """Runs an op under `vmap`, and returns its results and the mapped dimension of each.

    `given` is a named tuple of the arguments, and `dims` gives the mapped dimension of each, or None.
    """
    mapped = {name: getattr(given, name).movedim(dim, 0) for name, dim in dims.items() if dim is not None}

    def item(index: int) -> Any:
        return given._replace(**{name: tensor[index] for name, tensor in mapped.items()})

    first = item(0)
    frames = frames_of(first) if frames_of else None
    if frames is None or not set(mapped) <= set(frames.always).union(*frames.optionally):
        items = [call(*item(index)) for index in range(size)]
        if isinstance(items[0], tuple):
            return tuple(map(torch.stack, zip(*items, strict=True))), (0,) * len(items[0])
        return torch.stack(items), 0

    rows = _with_rows(first, set(mapped), frames)
    leader, leader_dims = next(iter(rows.items()))
    frame_shape = getattr(first, leader).shape[: getattr(first, leader).dim() - leader_dims]
    expanded = {}
    for name, row_dims in rows.items():
        tensor = mapped[name] if name in mapped else getattr(given, name)[None]
        while tensor.dim() <= len(frame_shape) + row_dims:
            tensor = tensor[:, None]
        expanded[name] = tensor.expand(size, *frame_shape, *tensor.shape[tensor.dim() - row_dims :])
    results = call(*given._replace(**expanded))
    return results, (frames.result_axis,) * len(results) if isinstance(results, tuple) else frames.result_axis


def _with_rows(item: Any, mapped: set[str], frames: FrameArguments) -> dict[str, int]:
    """The arguments that need a row for each frame."""
    rows = {}
    for group in (frames.always, *frames.optionally):
        present = {name: dims for name, dims in group.items() if getattr(item, name) is not None}
        if group is frames.always or any(
            name in mapped or getattr(item, name).dim() > dims for name, dims in present.items()
        ):
            rows.update(present)
    return rows
