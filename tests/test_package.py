import ast
import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import scdma_ext as sx
from scdma_ext._extension import use_instruction_set

PACKAGE = Path(sx.__file__).parent
LAYERS = """_native _extension _messages _tracing _constants _checks _memo _timing _progress _storage _migrations
_formats _batching _registration _system _ops _measures _detector _coding reference _training _simulation _design
_curves _tasks _paper _cli"""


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


def imported_layers(source, package):
    """The layers that a module of this package imports: relatively, absolutely, or by `importlib`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            names = [re.search(r"[\w.]*(?=['{])", ast.unparse(node.args[0]).partition("'")[2])[0]]
            names = [importlib.util.resolve_name(name, package) for name in names]
        else:
            continue
        for name in names:
            top, *rest = name.split(".")
            if top == "scdma_ext":
                yield rest[0] if rest and rest[0] in LAYERS.split() else "the whole package"


@pytest.mark.parametrize(
    ("line", "layer"),
    [
        ("from .._cli import main", "_cli"),
        ("from .. import _cli", "_cli"),
        ("from . import bp", "_ops"),
        ("from scdma_ext._cli.options import count", "_cli"),
        ("def late():\n    import scdma_ext._cli", "_cli"),
        ("importlib.import_module(f'scdma_ext._paper.{name}')", "_paper"),
        ("import scdma_ext as sx", "the whole package"),
        ("from .. import simulate", "the whole package"),
    ],
)
def test_every_form_of_import_is_seen(line, layer):
    assert list(imported_layers(line, "scdma_ext._ops")) == [layer]


def test_imports_run_one_way():
    order = [*LAYERS.split(), "the whole package"]
    for file in PACKAGE.rglob("*.py"):
        parts = file.relative_to(PACKAGE).with_suffix("").parts
        if not parts[0].startswith("__"):
            for layer in imported_layers(file.read_text(), ".".join(["scdma_ext", *parts[:-1]])):
                assert order.index(layer) <= order.index(parts[0]), f"{file} imports {layer}"
