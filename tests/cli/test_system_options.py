"""The options that name a system, or several to compare."""

from pathlib import Path

import pytest

from scdma_ext._cli.options import UsageError
from scdma_ext._cli.system_options import SystemOptions

A, B, C = map(Path, "abc")


def test_each_file_gets_its_own_options():
    options = SystemOptions(signature=[A], codebook=[B, C], variable=["S", "", "CB"], transpose=True)
    assert options.each() == [
        SystemOptions(signature=[A], variable=["S"], transpose=True),
        SystemOptions(codebook=[B]),
        SystemOptions(codebook=[C], variable=["CB"]),
    ]
    assert options.each()[2].origin(3) == {"system_seed": 3, "codebook": "c", "variable": "CB"}


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"variable": ["x", "y"]}, "once for each of the 3 files"), ({"chips": 4}, "--chips cannot be combined")],
)
def test_options_that_fit_no_file(given, cause):
    with pytest.raises(UsageError, match=cause):
        SystemOptions(codebook=[A, B, C], **given).each()
