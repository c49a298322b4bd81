"""What the compilers made."""

import re
import subprocess
from pathlib import Path

import pytest

from native.runner import FOLDER
from scdma_ext import _native

# An x86-64 instruction that starts with c4 or c5 needs AVX; one that starts with 62 needs AVX-512.
INSTRUCTION = re.compile(r"^ *[0-9a-f]+:\t(?:(?:2e|3e|26|36|64|65|67) )*(c4|c5|62) ", re.MULTILINE)


def functions_of(library):
    listing = subprocess.check_output(["objdump", "-d", "-j", ".text", "--insn-width=16", library], text=True)
    _, *parts = re.split(r"^[0-9a-f]+ <(.+)>:$", listing, flags=re.MULTILINE)
    return list(zip(parts[::2], parts[1::2], strict=True))


def test_no_wide_instruction_is_on_a_narrower_path():
    functions = functions_of(Path(_native.__file__).with_name("libscdma_cpu.so"))
    assert any("5scdma8baseline" in name for name, _ in functions), "the library was stripped of its names"
    found, leaks = set(), []
    for name, code in functions:
        allowed = {"c4", "c5", "62"} if "avx512" in name else {"c4", "c5"} if "avx2" in name else set()
        used = set(INSTRUCTION.findall(code))
        found |= used
        # Only the dispatcher may lead from narrow code to wide.
        called = " ".join(re.findall(r"\t(?:call|j\w+) +[0-9a-f]+ <(.+)>", code))
        calls_wider = ("avx512" in called and "62" not in allowed) or ("avx2" in called and not allowed)
        if used - allowed or (calls_wider and "5scdma3cpu" not in name):
            leaks.append(name)
    assert found == {"c4", "c5", "62"}
    assert not leaks


def spilled_bytes():
    """Of the float32 kernels in shared memory, by the report of ptxas."""
    report = subprocess.check_output(["c++filt"], input=(FOLDER / "build.log").read_text(), text=True)
    pattern = r"Function properties for void tile_kernel<float, true, (.+?) >\(.*\n.* (\d+) bytes spill stores"
    return dict(re.findall(pattern, report.replace("scdma::cuda::", "")))


@pytest.mark.xfail(strict=True, reason="its calls for the general forms make it spill about 470 bytes")
def test_bp_does_not_spill():
    assert spilled_bytes()["BpTile<float>"] == "0"


def test_the_papers_kernels_do_not_spill():
    spills = spilled_bytes()
    kernels = (
        *(
            f"Stpg{direction}Tile<float, StpgForm<(StpgKind)0, {layered}> >"
            for direction in ("Forward", "Backward")
            for layered in ("false", "true")
        ),
        "SpreadTile<float>",
    )
    assert {kernel: spills[kernel] for kernel in kernels} == dict.fromkeys(kernels, "0")
