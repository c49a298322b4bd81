"""`scdma info`."""

import platform
from importlib import metadata

import torch

from .._extension import build_info
from .._training import cache


def info() -> None:
    """Show what was built and loaded, and what this machine offers."""
    gpus = [torch.cuda.get_device_name(index) for index in range(torch.cuda.device_count())]
    facts = {
        **build_info(),
        "torch's CUDA": torch.version.cuda,
        "GPUs": gpus,
        "threads": torch.get_num_threads(),
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "Dask": _installed("distributed"),
        "training cache": cache.cache_folder(),
    }
    width = max(map(len, facts))
    for name, value in facts.items():
        text = ", ".join(value) if isinstance(value, list) else value
        print(f"{name.replace('_', ' '):{width}}  {text or 'none'}")


def _installed(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "not installed"
