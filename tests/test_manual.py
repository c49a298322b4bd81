"""The README, the changelog and docs/ against the product."""

import inspect
import re
import shlex
from pathlib import Path

import pytest
import typer

import scdma_ext as sx
from scdma_ext._cli import app, main

CHECKOUT = Path(__file__).parents[1]
PAGES = {
    str(page.relative_to(CHECKOUT)): page for page in sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")])
}
NEED_A_CLUSTER_A_GPU_OR_FILES = ("clusters.md", "cuda.md", "command-line.md", "file-formats.md")
PAGES_WITH_EXAMPLES = [
    name
    for name, page in PAGES.items()
    if "```python" in page.read_text() and page.name not in NEED_A_CLUSTER_A_GPU_OR_FILES
]
COMMANDS = typer.main.get_command(app).commands


def read(*topics):
    return "\n".join(PAGES[f"docs/{topic}.md"].read_text() for topic in topics)


def flags_of(command):
    return {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}


def flags_in(text):
    return set(re.findall(r"--[a-z][\w-]*", text))


def test_every_public_name_is_documented():
    classes = [sx.Signature, sx.Codebook, sx.Channel, sx.LDPC, sx.CodedLink, sx.reference]
    names = [*dir(sx), *vars(sx.STPGDetector), *(name for kind in classes for name in dir(kind))]
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", read("api")))))
    assert {name for name in names if not name.startswith("_")} - words == {"forward", "extra_repr"}


@pytest.mark.parametrize(
    ("function", "topic"),
    [
        (sx.simulate, "simulation"),
        (sx.Point, "simulation"),
        (sx.Point.from_counts, "results"),
        (sx.detect, "detection"),
        (sx.train, "training"),
        (sx.plot, "results"),
        (sx.gains_db, "results"),
        (sx.design_codebook, "codebooks"),
        *((function, "api") for function in (sx.stpg_detect, sx.bp_detect, sx.ep_detect, sx.lmmse_detect, sx.transmit)),
    ],
)
def test_every_argument_is_documented(function, topic):
    keywords = {
        name for name, given in inspect.signature(function).parameters.items() if given.kind == given.KEYWORD_ONLY
    }
    assert not {name for name in keywords if not re.search(rf"(`|, ){name}[`=]", read(topic))}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_documented(name):
    topic = {"plot": ["results"], "design": ["codebooks", "command-line"]}.get(name, ["command-line"])
    assert f"`{name}`" in read("command-line")
    assert flags_of(COMMANDS[name]) <= flags_in(read(*topic))


@pytest.mark.parametrize("name", PAGES)
def test_commands_in_the_manual_have_their_options(name):
    for command, rest in re.findall(r"(?:^|`)scdma ([a-z]+)([^`#\n]*)", PAGES[name].read_text(), re.MULTILINE):
        assert flags_in(rest) <= {"--help", *flags_of(COMMANDS[command])}, command


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for image in re.findall(r'<img src="([^"]*)"', page.read_text()):
        assert (page.parent / image).is_file(), image
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_citation_and_the_changelog_name_this_version():
    version = sx.build_info()["version"]
    assert f"\nversion: {version}\n" in (CHECKOUT / "CITATION.cff").read_text()
    assert f"\n## {version}\n" in PAGES["CHANGELOG.md"].read_text()


@pytest.mark.parametrize("name", PAGES_WITH_EXAMPLES)
@pytest.mark.slow
def test_the_examples_run(name, tmp_path, monkeypatch):
    """Those in Python, and the guide's commands too."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}  # an example may go on from the one before
    for language, example in re.findall(r"```(python|sh)\n(.*?)```", PAGES[name].read_text(), re.DOTALL):
        if language == "python":
            exec(example, names)
        elif name == "docs/guide.md":
            for line in example.splitlines():
                assert main(shlex.split(line.removeprefix("scdma "))) == 0, line
    assert names["sx"] is sx
