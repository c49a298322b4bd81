"""The options that say how a code's file is read, and which of its columns are sent or hold the message."""

from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from codes import random_bits
from scdma_ext._cli.code_options import CodeOptions
from scdma_ext._cli.column_lists import parse_columns
from scdma_ext._cli.messages import UsageError

pytestmark = pytest.mark.usefixtures("no_plot")

SHIFTS = "0 2 5 1 0 -1\n3 9 0 -1 0 0\n7 -1 4 0 -1 0\n"
ALONE = sx.Signature.from_dense(torch.eye(1))
DETECT = "detect y.npy --signature s.npy --snr 20 --output b.npy"
SIMULATE = "simulate --signature s.npy --snr 20 --max-bits 100 --quiet"
TABLE = "--code shifts.txt --code-lifting 16"


@pytest.fixture
def send(scdma):
    """Saves three blocks of a code, and gives their information bits."""
    Path("shifts.txt").write_text(SHIFTS)
    ALONE.save("s.npy")

    def sent(code):
        bits = random_bits(3, 1, code.k)
        np.save("y.npy", sx.transmit(ALONE, bits=sx.CodedLink(ALONE, code).encode(bits), snr_db=20, seed=0)[1])
        return bits.numpy()

    return sent


@pytest.mark.parametrize(
    ("text", "columns"),
    [("7", [7]), ("0:3", [0, 1, 2, 3]), ("9, 2:3,0", [9, 2, 3, 0]), ("0:5:2", [0, 2, 4]), ("2:0:-1", [2, 1, 0])],
)
def test_lists_of_columns(text, columns):
    assert parse_columns(text, "--code-punctured") == columns


@given(st.text("0123456789:,- .e", max_size=12))
def test_any_text_gives_columns_or_a_clear_error(text):
    try:
        assert min(parse_columns(text, "--flag")) >= 0
    except UsageError as error:
        assert error.format_message().startswith("--flag")  # noqa: PT017


def test_a_table_of_shifts_is_punctured_as_a_qc_file_is(send):
    Path("code.qc").write_text(f"6 3 16\n{SHIFTS}0 1 1 1 1 1\n")
    given = CodeOptions(code="shifts.txt", code_lifting=16, code_punctured="0:15").load()
    assert (given.n, given.k) == (80, 48)
    assert sx.CodedLink(ALONE, given).record() == sx.CodedLink(ALONE, sx.LDPC.load("code.qc")).record()


def test_a_generated_code_is_punctured_too(scdma, send):
    assert "(36, 20) LDPC code" in scdma(f"{SIMULATE} --code 40,20 --code-punctured 36:39").out
    assert "different configuration" in scdma(f"{SIMULATE} --code 40,20 --code-punctured 30:33").err


def test_the_message_is_read_in_the_order_given(scdma, send):
    bits = send(sx.LDPC.generate(40))
    assert scdma(f"{DETECT} --code 40,20").err == ""
    assert scdma(f"{DETECT} --code 40,20 --code-information 19:0:-1").status == 0
    np.testing.assert_array_equal(np.load("b.npy"), bits[..., ::-1])


def test_columns_that_the_user_named_get_no_warning(scdma, send):
    send(code := sx.LDPC(sx.LDPC.generate(40).matrix, punctured=[0]))
    columns = ",".join(map(str, code.information.tolist()))
    assert "were taken as the message" in scdma(f"{DETECT} --code 40,20 --code-punctured 0").err
    assert scdma(f"{DETECT} --code 40,20 --code-punctured 0 --code-information {columns}").err == ""


@pytest.mark.parametrize("layout", ["lists", "pairs"])
def test_a_layout_reads_its_file(scdma, send, layout):
    bits, checks = send(code := sx.LDPC.generate(40)), code.matrix.toarray()
    rows = [np.flatnonzero(row) + 1 for row in checks] if layout == "lists" else np.argwhere(checks)
    Path("code.txt").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    assert scdma(f"{DETECT} --code code.txt --code-layout {layout}").status == 0
    np.testing.assert_array_equal(np.load("b.npy"), bits)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--code-punctured 0:15", "--code-punctured needs --code"),
        ("--scramble", "--scramble needs --code"),
        ("--code 40,20 --code-layout pairs", "--code-layout needs a file as --code"),
        (f"{TABLE} --code-layout rows", "'rows' is not one of lists, pairs"),
        (f"{TABLE} --code-punctured 0-15", "--code-punctured takes columns from 0 and START:STOP[:STEP] ranges"),
        (f"{TABLE} --code-punctured=-1", "not '-1'"),
        (f"{TABLE} --code-punctured 15:0", "a step of 1 does not lead from 15 to 0"),
        (f"{TABLE} --code-punctured 0:2:30", "a range is START:STOP:STEP here, unlike in MATLAB"),
        (f"{TABLE} --code-information 0:999999999999", "--code-information names 1,000,000,000,000 columns"),
    ],
)
@pytest.mark.parametrize("command", [DETECT, SIMULATE], ids=["detect", "simulate"])
def test_options_that_cannot_be_parsed(scdma, send, command, options, cause):
    status, _, err = scdma(f"{command} {options}")
    assert (status, cause in err) == (2, True), err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--code-punctured 90:96", "--code-punctured names column 96, but they run from 0 to 95"),
        ("--code-punctured 0:3,3", "--code-punctured names a column twice"),
        ("--code-information 0:48", "--code-information must name 48 columns"),
    ],
)
def test_columns_that_do_not_fit_the_code_are_blamed_on_their_option(scdma, send, options, cause):
    assert cause in scdma(f"{SIMULATE} {TABLE} {options}").err
