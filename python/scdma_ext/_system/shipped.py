"""The codebooks that come with the package. docs/codebooks.md has the command that made each."""

from pathlib import Path

from .._checks import one_of

# A name stands for the same codewords in every release; a better design gets a new name.
NAMES = ("4x6", "4x6-distance", "4x6-unequal", "4x6-uplink", "4x6-downlink", "4x6x8", "5x10")


def file_of(name: str) -> Path:
    one_of("name", name, NAMES)
    return Path(__file__).parent / "codebooks" / f"{name}.cb"
