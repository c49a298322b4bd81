"""The options that describe what `scdma detect` reads beside the frames."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from .._checks import MOST_ANTENNAS
from .messages import UsageError, flag_of


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """Each field is named as its flag."""

    snr: Annotated[str | None, _text("DB|FILE", "The SNR, or one for each frame; the noise has variance 1.")] = None
    noise_var: Annotated[
        str | None, _text("VARIANCE|FILE", "Of w in y = A x + w; a file may give one for each frame, antenna or chip.")
    ] = None
    antennas: Annotated[
        int | None, typer.Option(min=1, max=MOST_ANTENNAS, metavar="N", help="A frame is antennas x chips.")
    ] = None
    user_gains: Annotated[Path | None, _text("FILE", "Channel gains, frames x users, or one frame's for all.")] = None
    edge_gains: Annotated[Path | None, _text("FILE", "The same, frames x edges or frames x chips x users.")] = None
    frames_variable: Annotated[str | None, _text("NAME", "Which array of FRAMES.")] = None
    gains_variable: Annotated[str | None, _text("NAME", "Which array of the gains.")] = None
    noise_variable: Annotated[str | None, _text("NAME", "Which array of the SNRs or noise variances.")] = None
    transpose_frames: Annotated[
        bool, typer.Option("--transpose-frames", help="The frames run along the last axis of each file, as columns.")
    ] = False

    def __post_init__(self) -> None:
        if (self.snr is None) == (self.noise_var is None):
            raise UsageError("give exactly one of --snr and --noise-var")
        if self.user_gains and self.edge_gains:
            raise UsageError("give --user-gains or --edge-gains, not both")
        if self.gains_variable is not None and self.gains is None:
            raise UsageError("--gains-variable needs --user-gains or --edge-gains")
        if self.noise_variable is not None and not isinstance(self.level, Path):
            raise UsageError("--noise-variable needs a file as --snr or --noise-var")
        if isinstance(self.level, Path) and (self.level.is_dir() or not self.level.exists()):
            raise UsageError(f"{self.level_flag} takes one number or a file, and {self._level_text!r} is neither")

    @property
    def gains(self) -> Path | None:
        return self.user_gains or self.edge_gains

    @property
    def level_name(self) -> str:
        return "noise_var" if self.snr is None else "snr_db"

    @property
    def level_flag(self) -> str:
        return flag_of(self.level_name)

    @property
    def level(self) -> float | Path:
        try:
            return float(self._level_text)
        except ValueError:
            return Path(self._level_text)

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.gains, self.level) if isinstance(path, Path)]

    @property
    def _level_text(self) -> str:
        return self.snr or self.noise_var or ""
