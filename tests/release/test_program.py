import pytest
import torch

from release.program import PARTS
from release.results import agree, interface, plain, recorded

SLOW = {"large_peg_graphs", "command_line"}


@pytest.mark.usefixtures("brief_validation", "blank_plots")
@pytest.mark.filterwarnings("ignore:spy fails")
@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PARTS])
def test_a_program_for_the_first_release_gives_its_results(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    part, tolerances = PARTS[name]
    expected, found = recorded(name), plain(dict(part()))
    assert list(found) == list(expected)
    for key, value in expected.items():
        assert agree(found[key], value, **tolerances), key


def test_flags_positions_and_schemas_only_grow():
    now = interface()
    for name, old in recorded("interface").items():
        if name.startswith("op "):
            assert torch._C.parse_schema(now[name]).is_backward_compatible_with(torch._C.parse_schema(old)), name
        else:
            assert now[name][: len(old)] == old, name
