"""The wall time of one call, on any device."""

import time
from collections.abc import Callable
from typing import Any

import torch


def time_call(work: Callable[[], Any], device: torch.device) -> float:
    """In seconds. A GPU runs behind the host, so we wait for it before and after."""

    def now() -> float:
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        return time.perf_counter()

    start = now()
    work()
    return now() - start
