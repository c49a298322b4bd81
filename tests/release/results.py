"""Results as JSON, and comparing them with those of a release."""

import inspect
import math

import torch
import typer

import scdma_ext as sx
from scdma_ext._cli import app


def plain(value):
    if isinstance(value, torch.Tensor):
        numbers = torch.view_as_real(value) if value.is_complex() else value
        return {f"{str(value.dtype).removeprefix('torch.')}{list(value.shape)}": plain(numbers.flatten().tolist())}
    if isinstance(value, dict):
        return {key: plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value


def agree(found, expected, rtol, atol):
    """Whether they differ only in their floats, and there within the tolerances."""
    if isinstance(expected, dict):
        return list(found) == list(expected) and agree(list(found.values()), list(expected.values()), rtol, atol)
    if isinstance(expected, list):
        return len(found) == len(expected) and all(
            agree(*pair, rtol, atol) for pair in zip(found, expected, strict=True)
        )
    return (
        math.isclose(found, expected, rel_tol=rtol, abs_tol=atol) if isinstance(expected, float) else found == expected
    )


def as_recorded(release, found, name, first=None):
    """Whether this is what the release made of a stored file, or the first parts of that."""
    expected = release.recorded("stored")[name]
    return agree(plain(found), expected[:first] if first else expected, rtol=2e-3, atol=2e-3)


def interface():
    """The words that a program may use: each command's flags, and the arguments that have a position."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            found |= {f"scdma {name} {flag}": [] for flag in option.opts if flag.startswith("-")}
    classes = [member for name in sx.__all__ if inspect.isclass(member := getattr(sx, name))]
    for owner in (sx, sx.reference, *classes):
        for name in getattr(owner, "__all__", None) or set(dir(owner)) - set(dir(torch.nn.Module)) | {"to"}:
            if callable(member := getattr(owner, name, None)) and not name.startswith("_"):
                arguments = inspect.signature(member).parameters.values()
                found[f"{owner.__name__}.{name}"] = [a.name for a in arguments if a.kind == a.POSITIONAL_OR_KEYWORD]
    for name in {"stpg_detect", "bp_detect", "ep_detect"} & set(sx.__all__):
        found[f"op {name}"] = str(getattr(torch.ops.scdma_ext, name).default._schema)
    # Systems are made by their class methods; the constructors were never offered.
    return {key: found[key] for key in sorted(found) if key not in ("scdma_ext.Signature", "scdma_ext.Codebook")}
