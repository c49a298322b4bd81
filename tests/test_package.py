import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import scdma_ext as sx
from scdma_ext._extension import use_instruction_set

PACKAGE, CHECKOUT = Path(sx.__file__).parent, Path(__file__).parents[1]
LAYERS = """_native _extension _checks _locks _storage _formats _system _ops _coding reference
_detector _training _simulation _design _curves _plots _plot _simulate _timing _paper _cli"""
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
NEED_A_CLUSTER_A_GPU_OR_FILES = ("clusters.md", "cuda.md", "command-line.md", "file-formats.md")
PAGES_WITH_EXAMPLES = [
    page for page in PAGES if "```python" in page.read_text() and page.name not in NEED_A_CLUSTER_A_GPU_OR_FILES
]


def python(code, **environment):
    return subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)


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


def test_every_public_name_is_documented():
    page = (CHECKOUT / "docs" / "api.md").read_text()
    members = [name for kind in (sx.Signature, sx.Codebook) for name in dir(kind)] + list(vars(sx.STPGDetector))
    public = [name for name in [*dir(sx), *members] if not name.startswith("_")]
    assert {name for name in public if not re.search(rf"[`.]{name}\b", page)} == {"forward", "extra_repr"}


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


@pytest.mark.parametrize("name", [str(page.relative_to(CHECKOUT)) for page in PAGES_WITH_EXAMPLES])
@pytest.mark.slow
def test_the_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (CHECKOUT / name).read_text(), re.DOTALL)
    assert examples
    names = {"__name__": "example"}  # an example may go on from the one before
    for example in examples:
        exec(example, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for image in re.findall(r'<img src="([^"]*)"', page.read_text()):
        assert (page.parent / image).is_file(), image
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
