import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import scdma_ext as sx
from scdma_ext._extension import use_instruction_set

PACKAGE = Path(sx.__file__).parent
LAYERS = """_native _extension _checks _tracing _memo _locks _storage _checkpoints _formats _system _ops _coding
reference _detector _training _simulation _design _curves _plots _plot _simulate _timing _paper _cli"""


def python(code, **environment):
    return subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_import_is_light_and_takes_the_instruction_set_it_is_told():
    code = "import sys, scdma_ext; print(scdma_ext.build_info()['instruction_set'], *sys.modules)"
    chosen, *modules = python(code, SCDMA_ISA="baseline").stdout.split()
    assert chosen == "baseline"
    assert not {"matplotlib", "typer", "rich", "dask", "scdma_ext._cli", "scdma_ext._paper"} & set(modules)


def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(ValueError, match="SCDMA_ISA is 'mmx', but this machine offers baseline"):
        use_instruction_set("mmx")


def test_types_are_shipped():
    assert (PACKAGE / "py.typed").exists()


def test_imports_run_one_way():
    order = LAYERS.split()
    for file in PACKAGE.rglob("*.py"):
        parts = file.relative_to(PACKAGE).with_suffix("").parts
        if parts[0].startswith("__"):
            continue
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for layer in [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]:
                    assert order.index(layer) <= order.index(parts[0]), f"{file} imports {layer}"
