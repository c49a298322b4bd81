"""MATLAB scripts, which are parsed and never run."""

import warnings

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from scdma_ext._formats import read_codebook, read_signature

pytestmark = pytest.mark.filterwarnings("error")
SIMULATION = """
K = size(CB, 1); name = 'it''s 100% [not code'; disp("CB = 0"), hold on
EbN0 = [0:2:10]';  % don't
for k = 1:numel(EbN0)
    if k == 2, h(:,:,k) = CB(:,:,end)'; else, y(k) = 0; end
end
function y = encode(CB), CB = 2 * CB; end
"""


def typed(page, number="{0.real:g}{0.imag:+g}i", between=" ", row_end=";...\n  "):
    return "[" + row_end.join(between.join(map(number.format, row)) for row in page) + "]"


def pages(book, statement="CB(:,:,{0}) = {1};\n", **spelling):
    return "".join(statement.format(user + 1, typed(book[:, :, user], **spelling)) for user in range(6))


STYLES = {
    "plain": pages,
    "products": lambda book: pages(book, number="{0.real:g}+1j*{0.imag:g}"),
    "spaced sums": lambda book: pages(book, number="({0.real:g} + {0.imag:g}*i)", row_end=" % row\n\n"),
    "as displayed": lambda book: pages(book, number="{0.real:.4f} + {0.imag:.4f}i", between="   ", row_end="\n"),
    "commas": lambda book: pages(book, "CB( :, :, {0} ) = ...\n{1}, ", between=" , ... more\n", row_end=",;"),
    "in a simulation": lambda book: "clc; clear all\nCB = zeros(K, M, J);\n" + pages(book) + SIMULATION,
    "beside a block comment": lambda book: pages(book) + "%{\n" + pages(2 * book) + "%}\n",
    "function": lambda book: (
        "function CB = mine()\nJ = 6; CB = zeros(4, 4, J);\n" + pages(book) + "return\nCB = 0\nend"
    ),
    "field": lambda book: "PAR.M = 4;\n" + pages(book, "PAR.CB(:,:,{0}) = {1};\n") + "PAR.N = f(3);",
    "cells": lambda book: "CB = cell(1, 6);\n" + pages(book, "CB{{{0}}} = {1}\n"),
    "cell array": lambda book: "CB = {\n" + pages(book, "{1}\n") + "};",
    "structs": lambda book: pages(book, "user({0}).book = {1}\n"),
    "numbered": lambda book: pages(book, "book{0} = {1}\n"),
    "cat": lambda book: pages(book, "C{0} = {1}\n") + "CB = cat(3, C1, C2, C3, C4, C5, C6);",
    "by name": lambda book: pages(book, "C = {1}; CB(:,:,{0}) = C;\n"),
    "transposed": lambda book: pages(book.transpose(1, 0, 2), "CB(:,:,{0}) = {1}.';\n"),
    "conjugated": lambda book: pages(book.transpose(1, 0, 2).conj(), "CB(:,:,{0}) = {1}';\n"),
    "scaled": lambda book: pages(2 * book) + "CB = 0.5*CB;",
    "scaled in place": lambda book: "s = sqrt(16);\n" + pages(4 * book) + "CB /= s;",
    "scaled by page": lambda book: pages(2 * book, "CB(:,:,{0}) = {1};\nCB(:,:,{0}) = CB(:,:,{0}) / 2;\n"),
    "scaled as typed": lambda book: "p.a = 2^-1;\n" + pages(2 * book, "CB(:,:,{0}) = p.a * {1};\n"),
    "scaled cells": lambda book: pages(-book, "CB{{{0}}} = {1}; CB{{{0}}} = -CB{{{0}}};\n"),
    "scaled when joined": lambda book: pages(2 * book, "C{0} = {1}\n") + "CB = cat(3, C1, C2, C3, C4, C5, C6) ./ 2;",
    "grown from a matrix": lambda book: "CB = zeros(4);\n" + pages(book),
    "row by row": lambda book: (
        "CB = zeros(4,4,6);\n"
        + "".join(f"CB({c + 1},:,{u + 1}) = {typed([book[c, :, u]])};\n" for c, u in np.argwhere(book.any(axis=1)))
    ),
}


@pytest.mark.parametrize("style", STYLES)
def test_pages_as_people_type_them(file_with, dense, book, style):
    np.testing.assert_array_equal(dense(read_codebook(file_with("a.m", STYLES[style](book)))), book)


def test_options_apply_to_scripts(file_with, dense, book):
    path = file_with("a.m", pages(book, "S{0} = {1}\n") + "all = [S1 S2 S3 S4 S5 S6];\nCB = arrange(all);")
    with pytest.raises(ValueError, match="users=6"):
        read_codebook(path)
    np.testing.assert_array_equal(dense(read_codebook(path, users=6)), book)
    path = file_with("pasted.txt", pages(book, "CB({0},:,:) = {1}\n"))
    loaded = sx.Codebook.load(path, axes="users,chips,codewords")
    torch.testing.assert_close(loaded.to_dense(), torch.tensor(book, dtype=torch.complex64), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("row", "values"),
    [
        ("1 -2 +3", [1, -2, 3]),
        ("1 - 2, 3- 1 4-1", [-1, 2, 3]),
        ("1+2*3 -1/4 (2) -(1+1i)*2", [7, -0.25, 2, -2 - 2j]),
        ("1e-1 .5 5. 1D2 2.*3 1.5e+1j", [0.1, 0.5, 5, 100, 6, 15j]),
        ("1...\n2 ...\n% between\n3", [1, 2, 3]),
    ],
)
def test_a_row_splits_as_in_matlab(file_with, dense, row, values):
    assert dense(read_signature(file_with("a.m", f"A = [{row}];"))).tolist() == [values]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("CB = CB / norm(CB(:));", "computed, with 'norm'"),
        ("CB = 2 / (CB + 9);", "computed, with '/'"),
        ("CB(:,:,2) = CB(:,:,1) * CB(:,:,2);", r"computed, with '\*'"),
        ("CB(:,:,2) = CB(:,:,1)^2;", r"computed, with '\^'"),
        ("CB = CB * 2^-1^2;", r"computed, with '\^'"),
        ("CB = CB + [1 2 3];", "differ in size"),
        ("CB = CB * a;", "computed, with 'a'"),
        ("a = 2; a++; CB = CB * a;", "computed, with 'a'"),
        ("a = 2; CB = CB * ++a;", r"computed, with '\+'"),
        ("a = 2; load other; CB = CB * a;", "computed, with 'a'"),
        ("a = 2; if b, a = 3; end, CB = CB * a;", "computed, with 'a'"),
        ("for j = 1:2, end, CB(1,1,1) = 2*j;", "computed, with 'j'"),
        ("CB(:,:,2) = CB(:,:,7);", "subscripts of 'CB' do not fit"),
        ("CB(:,:,end+1) = 0;", r"computed, with '\(:,:,end\+1\)'"),
        ("[n, CB] = normalise(CB);", "computed, with 'normalise'"),
        ("for u = 1:6, CB(:,:,u) = 0; end", "inside the 'for'"),
        ("if scaled CB = 2 * CB; end", "inside the 'if'"),
        ("if a, else if b, end, CB(1,1,1) = 3; end", "inside the 'if'"),
        ("switch n, case 1, CB(1,1,1) = 3; end", "inside the 'switch'"),
        ("eval('CB = 2 * CB');", "computed, with 'eval'"),
        ("CB(:,:,2) = [1 2 3 4; 1 2 3];", "this row has 3 values, but the first has 4"),
        ("CB(:,:,2) = [1 2; 3 4];", "2 x 2 does not fit"),
        ("CB(:,:,8) = [1 2 3 4; 1 2 3 4; 0 0 0 0; 0 0 0 0];", "page 7 of its 8 is never typed"),
        ("CB(1,1,1) = 1/0;", "divides by zero"),
        ("CB(:,:,7) = [1 2 3 4;", "never closed"),
        ("CB(1,1,1) = " + "(" * 999 + "1" + ")" * 999, "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_not_typed_out_is_refused_by_line(file_with, book, statement, cause):
    with pytest.raises(ValueError, match=rf"a\.m, line 25: .*{cause}"):
        read_codebook(file_with("a.m", pages(book) + statement))


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("F = [0 1; 1 0];\nfor j = 1:2\n CB(:,:,j) = f(F);\nend", "line 3: 'CB' cannot be read"),
        ("CB = make(4, 6);", "'CB' .not typed out: line 1"),
        ("s.CB(:,:,1) = [1 2; 3 4];\ns = scaled(s);", "line 2: 's.CB' cannot be read"),
        ("CB{1} = [1 2; 3 4];\nCB{2} = f(CB{1});", r"line 2: 'CB\{2\}' cannot be read"),
        ("c1 = [1 2; 0 0]; c2 = [0 0; 1 2]; c3 = [1 2; 1 2];\nCB = join(c1, c2, c3);", r'give variable="c\*"'),
        ("CB = zeros(2, 2, 3);\nCB(:,:,1) = [1 2; 3 4];\nCB(:,:,2) = [1 2; 3 4];", "page 3 of its 3 is never typed"),
        ("CB = zeros(2, 2, 3);\nCB(:,:,1) = [1 2; 3 4];\nCB = CB / 2;", "page 2 of its 3 is never typed"),
        ("CB = cell(1, 3);\nCB{1} = [1 2; 3 4];\nCB{2} = [1 2; 3 4];", "cell 3 of its 3 is never typed"),
        ("CB = false(2, 2, 2);\nCB(1,1,1) = 3;", "line 2: .*would round"),
        ("CB = zeros(2, 2, 2, 'int8');\nCB(1,1,1) = 3;\nCB = CB / 2;", "line 3: .*with integers"),
        ("CB(2,2,999999999) = 1;", "past the limit"),
        ("CB = [[1, 2], [3, 4]];\nCB(:,:,1) = [1 2; 3 4];", "line 1: .*one row in MATLAB"),
    ],
)
def test_scripts_without_a_typed_codebook(file_with, script, cause):
    with pytest.raises(ValueError, match=cause):
        read_codebook(file_with("a.m", script))


@pytest.mark.parametrize(
    ("expression", "factor"),
    [
        ("A/sqrt(2)", 2**-0.5),
        ("1/sqrt(2)*A", 2**-0.5),
        ("A*exp(1j*pi/4)", (1 + 1j) / 2**0.5),
        ("A/2/s", 1 / 6),
        ("-2^2*A", -4),
        ("2^3^2*A", 64),
        ("2^-1*A", 0.5),
        ("A*10^(-s/20)", 10**-0.15),
        ("2.*A./s", 2 / 3),
        ("sqrt(-4)*A", 2j),
        ("(1i*A')'", -1j),
        ("A + 2i*A", 1 + 2j),
        ("A*(cos(pi) - log2(8))", -4),
        ("A/size(A, 2)", 1 / 3),
    ],
)
def test_constants_scale_with_matlabs_precedence(file_with, dense, expression, factor):
    matrix = read_signature(file_with("a.m", f"s = 1 + 2;\nA = [1 0 -2; 0 0.5 1];\nA = {expression};"))
    np.testing.assert_allclose(dense(matrix), factor * np.array([[1, 0, -2], [0, 0.5, 1]]), rtol=1e-14)


@pytest.mark.parametrize(
    ("allocation", "shape", "fill"),
    [
        ("zeros(3)", (3, 3), 0),
        ("zeros(3, 4)", (3, 4), 0),
        ("zeros([3 4])", (3, 4), 0),
        ("zeros(n, 2*n, 'single')", (3, 6), 0),
        ("zeros(3, 4, 1)", (3, 4), 0),
        ("zeros(size(eye(4)))", (4, 4), 0),
        ("complex(zeros(n))", (3, 3), 0),
        ("sparse(4, n)", (4, 3), 0),
        ("spalloc(4, 5, 9)", (4, 5), 0),
        ("false(n + 1)", (4, 4), 0),
        ("ones(3, 4)", (3, 4), 1),
        ("-ones(n)/2", (3, 3), -0.5),
        ("zeros(3) - ones(3)", (3, 3), -1),
    ],
)
@pytest.mark.parametrize("name", ["a.m", "a.m.txt"])
def test_an_allocated_matrix_keeps_its_size(file_with, dense, name, allocation, shape, fill):
    script = f"n = 3; \nB = zeros(2);\nA = {allocation};\nA(1,1) = 1; A(2,2) = 1; A(1,2) = 0;"
    expected = np.full(shape, float(fill))
    expected[0, :2], expected[1, 1] = (1, 0), 1
    np.testing.assert_array_equal(dense(read_signature(file_with(name, script))), expected)


def test_a_matrix_that_grows_is_padded_with_zeros(file_with, dense):
    matrix = read_signature(file_with("a.m", "A = ones(2); A(1,:) = -1; A(3,3) = 0.5;"))
    assert dense(matrix).tolist() == [[-1, -1, 0], [1, 1, 0], [0, 0, 0.5]]


@pytest.mark.parametrize("others", ["I = eye(3); N = 2*ones(4, 6);", "w = ones(9999); g = sqrt(2);", "x = A(1,:)/2;"])
@pytest.mark.parametrize("rows", [[[1, 0, -1]], [[1, 0, -1], [0, 1, 1]]])
def test_what_is_calculated_does_not_displace_what_is_typed(file_with, dense, others, rows):
    script = f"A = {typed(np.array(rows), '{0}')};\n{others}"
    assert dense(read_signature(file_with("a.m", script))).tolist() == rows


@pytest.mark.parametrize("page", ["(:,:,{0})", "{{{0}}}"])
def test_a_copy_that_is_scaled_page_by_page_is_second_to_the_typed_one(file_with, dense, book, page):
    path = file_with("a.m", pages(book, f"CB{page} = {{1}};\nD{page} = CB{page}/2;\n"))
    with pytest.warns(UserWarning, match='give variable="D"'):
        np.testing.assert_array_equal(dense(read_codebook(path)), book)
    np.testing.assert_array_equal(dense(read_codebook(path, variable="D")), book / 2)


def test_a_codebook_is_not_taken_for_a_signature(file_with, book):
    with pytest.raises(ValueError, match="may be a codebook"):
        read_signature(file_with("a.m", "EbN0 = [0 5 10];\nif a b = 1 end\n" + pages(book)))


def test_doubling_is_bounded(file_with, monkeypatch):
    monkeypatch.setattr("scdma_ext._formats.limits.MAX_SCRIPT_ENTRIES", 10_000)
    with pytest.raises(ValueError, match="puts together over 10,000 numbers"):
        read_signature(file_with("a.m", "A = [1 2; 3 4];" + "A = [A A];" * 60))


def test_a_page_typed_twice_is_the_later_one_with_a_warning(file_with, dense, book):
    for between in "", "clear CB;":
        with pytest.warns(UserWarning, match="replaces what line"):
            matrix = read_codebook(file_with("a.m", pages(2 * book) + between + pages(book)))
        np.testing.assert_array_equal(dense(matrix), book)


def test_a_computed_matrix_is_a_rival_to_a_typed_one(file_with):
    path = file_with("a.m", "F = [0 1; 1 0];\nG = [0 a; b 0];")
    with pytest.raises(ValueError, match=r"several arrays.*'G' \(not typed out: line 2\)"):
        read_signature(path)
    assert read_signature(path, variable="F").users == 2


PIECES = [
    *"()[]{};,:'\n%=-*.12 i",
    "...",
    "CB",
    "CB(:,:,2)=",
    "[1 2;3 4]",
    "end",
    "for ",
    "cat(3,",
    "function ",
    "zeros(",
    "ones(",
    "sqrt(",
    "size(",
    *"^/+",
]


@settings(max_examples=100)
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=12))
def test_any_script_gives_a_codebook_or_a_message(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.m"
    path.unlink(missing_ok=True)
    path.write_text("CB(:,:,1) = [1 2; 3 4];\n" + "".join(pieces))
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            outcome = read_codebook(path)
    except ValueError as error:
        outcome = str(error)
    assert outcome.startswith(str(path)) if isinstance(outcome, str) else np.isfinite(outcome.values).all()
