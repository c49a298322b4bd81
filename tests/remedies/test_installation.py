"""What the messages of the build and of loading the libraries advise, followed to the letter."""

import importlib
import os
import sys
from pathlib import Path
from unittest.mock import Mock

import torch

import scdma_ext as sx
from advice import refused
from scdma_ext._extension import use_instruction_set


def test_each_instruction_set_that_is_offered_can_be_chosen():
    before = sx.build_info()["instruction_set"]
    try:
        for name in refused("this machine offers ", use_instruction_set, "mmx").split(" offers ")[1].split(", "):
            use_instruction_set(name)
            assert sx.build_info()["instruction_set"] == name
    finally:
        use_instruction_set(before)


def test_naming_torchs_folder_spares_the_download(monkeypatch, capsys):
    """A mock stands in for scikit-build-core, and no interpreter is found to ask."""
    wrapped = Mock(get_requires_for_build_wheel=lambda _: [])
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "build_backend")
    monkeypatch.setitem(sys.modules, "scikit_build_core", Mock(build=wrapped))
    monkeypatch.setitem(sys.modules, "scikit_build_core.build", wrapped)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr("scdma_torch._places", list)
    backend = importlib.import_module("scdma_build")

    assert backend.get_requires_for_build_wheel() == [backend.REQUIREMENT]
    assert "If you have one, set SCDMA_TORCH_DIR" in capsys.readouterr().out
    os.environ["SCDMA_TORCH_DIR"] = torch.__path__[0]
    assert backend.get_requires_for_build_wheel() == []
