"""The options that describe a channel."""

from dataclasses import dataclass
from typing import Annotated

import typer

from .._system import Channel
from .._system.fading import LAWS
from .messages import UsageError, as_usage_error
from .options import Modulation, choice, count


@dataclass(frozen=True, kw_only=True)
class ChannelOptions:
    """Each field is named as its flag, and as the argument of `Channel`."""

    modulation: Modulation = None
    fading: Annotated[
        str | None, choice("--fading", LAWS, "A gain for each edge, user, chip or frame; none unless given.")
    ] = None
    antennas: Annotated[int, count("Receive antennas.")] = 1
    rician_k: Annotated[float, typer.Option(metavar="K", help="Make the fading Rician, with this linear factor.")] = 0.0
    estimate_error: Annotated[
        float, typer.Option(metavar="VARIANCE", help="Noise on each gain that the detector is told.")
    ] = 0.0
    powers_db: Annotated[
        str | None, typer.Option(metavar="LIST", help="The users' powers, such as 0,-3; a short list is repeated.")
    ] = None

    def channel(self) -> Channel:
        try:
            powers = None if self.powers_db is None else [float(power) for power in self.powers_db.split(",")]
        except ValueError:
            raise UsageError(f"--powers-db takes numbers separated by commas, not {self.powers_db!r}") from None
        with as_usage_error():
            return Channel(self.fading, self.antennas, self.rician_k, self.estimate_error, powers, self.modulation)
