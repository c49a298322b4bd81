import pytest
import torch

from release.cases import each_name, each_release
from release.results import agree, interface, plain


@pytest.mark.usefixtures("brief_validation", "blank_plots")
@pytest.mark.filterwarnings("ignore:spy fails")
@each_name(lambda release: release.program.PARTS, slow=lambda release: release.program.SLOW)
def test_a_program_for_a_release_gives_its_results(release, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    part, tolerances = release.program.PARTS[name]
    expected, found = release.recorded(name), plain(dict(part()))
    assert list(found) == list(expected)
    for key, value in expected.items():
        assert agree(found[key], value, **tolerances), key


@each_release()
def test_flags_positions_and_schemas_only_grow(release):
    now = interface()
    for name, old in release.recorded("interface").items():
        if name.startswith("op "):
            assert torch._C.parse_schema(now[name]).is_backward_compatible_with(torch._C.parse_schema(old)), name
        else:
            assert now[name][: len(old)] == old, name
