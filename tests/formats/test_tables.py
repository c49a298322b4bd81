import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scdma_ext._formats import read_frames, read_signature

MATRIX = [[1, 0, -0.5], [0, 2.25, 1]]
CLEAN = "1,0,-0.5\n0,2.25,1\n"
SPELLINGS = {
    "no final newline": CLEAN.strip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "end-of-file mark": CLEAN + "\x1a",
    **{name: ("\ufeff" + CLEAN).encode(name) for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le")},
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "legacy title": ("Größe\n" + CLEAN).encode("cp1252"),
    "Japanese title": ("署名行列\n" + CLEAN).encode("shift-jis"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "   1.0e+00   0.0e+00  -5.0e-01\n   0.0e+00   2.25D0   +1.\n",
    "spaces after commas": "1, 0, -.5,\n0 , 2.25 ,1\n",
    "decimal commas": "1;0;-0,5\n0;2,250;1\n",
    "decimal commas and tabs": "1\t0\t-0,5\n0\t2,25\t1\n",
    "decimal commas and spaces": "1,0 0 -0,5\n0 2,25 1\n",
    "quoted": '"1","0","-0,5"\n"0","2,25","1"\n',
    "MATLAB rows": "1 0 -0.5;\n0 2.25 1;\n",
    "comments": "# a\n% b\n\n1,0,-0.5 # c\n// d\n \n0,2.25,1 % e\n",
    "title and header": "Signature 2 x 3, saved 2024-05-01\n-----\n,,\nuser 1,user 2,user 3\n" + CLEAN,
    "empty rows and columns": ";;;\n;1;0;-0,5;\n;;;\n;0;2,25;1;\n",
    "pandas": ",0,1,2\n0,1,0,-0.5\n1,0,2.25,1\n",
    "R csv": '"","V1","V2","V3"\n"1",1,0,-0.5\n"2",0,2.25,1\n',
    "R table": '"V1" "V2" "V3"\n"1" 1 0 -0.5\n"2" 0 2.25 1\n',
    "numbered rows": "chip,a,b,c\n1,1,0,-0.5\n2,0,2.25,1\n",
    "named rows": "chip 1\t1\t0\t-0.5\nchip 2\t0\t2.25\t1\n",
    "typeset": "TRUE\xa0false \u22120.5\n0 2.25 1\u200b\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_table_reads_the_same_however_it_was_saved(file_with, dense, spelling):
    matrix = read_signature(file_with("A.CSV", SPELLINGS[spelling]))
    assert dense(matrix).tolist() == MATRIX
    assert (matrix.values.dtype, matrix.typed) == (np.float64, False)


@pytest.mark.parametrize(
    "row",
    [
        "1+2i,-1.5e-1i,3-1i",
        "1.0000 + 2.0000i   0.0000 - 0.1500i   3.0000 - 1.0000i",
        " (1+2j)  (0+-1.5e-01j)  (3-1j)",
        "1+2i;-0,15i;3-i",
        "1 + 2im\t-0.15*I\t3-1J",
        "1+2i -.15i 3-j",
    ],
)
def test_complex_numbers(file_with, dense, row):
    assert dense(read_signature(file_with("a.txt", row))).tolist() == [[1 + 2j, -0.15j, 3 - 1j]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": is empty"),
        ("a,b\n", ": holds no numbers"),
        ("0,0\n0,0\n", ": holds only zeros"),
        ("1,0,1\n\n1,0", "line 3: has 2 values, but line 1 has 3"),
        ("1,0,1\n1,,1\n", "line 2: value 2 is empty"),
        ("1\t\t1\n1\t\t1\n", "line 1: value 2 is empty"),
        (",5,1\n1,5,\n", "line 1: value 1 is empty"),
        ("O,0,1\n1,0,1\n", "line 1: value 1 is 'O', not a number"),
        ("O,1\n1,0\n", "line 1: this row may be a title or mistyped"),
        ("NA,NA\n1,0\n", "line 1: value 1 is 'NA'"),
        ("nan,nan\n1,0\n", "line 1: value 1 is 'nan', which is not finite"),
        ("1,0\n1,1e999\n", "line 2: value 2 is '1e999', which is not finite"),
        ("1,0\n#N/A,1\n", "line 2: value 1 is '#N/A'"),
        ("1,0\n1,50%\n", "line 2: value 2 is '50%'"),
        ("1,0\n1,(2)\n", "line 2: value 2 is '(2)'"),
        ("1,0\n1,1_0\n", "line 2: value 2 is '1_0'"),
        ("1,0\ntotal,1\n", "line 2: value 1 is 'total'"),
        ("1;0,5\n1.000;2\n", "line 2: numbers hold both points (line 2) and commas (line 1)"),
        ("0.5;1\n2.5;lost, sorry\n", "line 2: value 2 is 'lost, sorry', not a number"),
        ("0,5;1\n2,5;n.a.\n", "line 2: value 2 is 'n.a.', not a number"),
        ('0.5,1\n"see p. 2, top",1\n', "line 2: value 1 is 'see p. 2, top', not a number"),
        ("0.5,not known,1,2\n1,0,1,2\n", "line 1: value 2 is 'not known', not a number"),
        ("1;0\n1,234.5;2\n", "line 2: numbers hold both points"),
        ("1\t0\n1,234\t2\n", "line 2: the comma in '1,234' may mark decimals or thousands"),
        ("0,1,2\n1.0,0.0,1.0\n", "line 1: this row may be column numbers"),
        ("0,1,1,0,1\n1,1,0,0,1\n2,0,1,1,0\n", "first column may be row numbers"),
        ("chip,user,weight\n1,1,0.5\n", "line 1: lists edges"),
        ("1 1 .5\n1 2 .5\n2 1 .5\n2 3 .5\n3 3 .5\n", "indices of an edge list"),
        ("re_1,im_1\n1,0.5\n", "line 1: has real and imaginary parts in separate columns"),
        ("a,b,c\n1,0,\n0,1,\n", "line 2: value 3 is empty, though its column has a name"),
        ("u1,u10,u2\n1,0,1\n", "line 1: column 'u10' comes before 'u2'"),
        ("1,0\n1,\0\n", "line 2: holds binary data"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(file_with, content, message):
    with pytest.raises(ValueError, match=r"a\.csv.*" + re.escape(message)):
        read_signature(file_with("a.csv", content))


@pytest.mark.parametrize("label", ["Total", "SUM:", "Grand total", "mean", "col_sums", "Avg.", "Summe", "合计", "Σ"])
def test_a_summary_is_refused_wherever_it_stands(file_with, label):
    for content, cause in [
        (f"a,1,0\nb,0,1\n{label},1,1\n", "line 3: the row"),
        (f"chip,a,b,c\n{label},1,1,1\n1,1,0,0\n2,0,1,1\n", "line 2: the row"),
        (f",1,0\n,0,1\n{label},1,\n", "line 3: the row"),
        (f"a,b,{label}\n1,0,1\n0,1,1\n", "line 1: the column"),
        (f"chip,{label},a,b\nx,1,0,1\ny,1,1,0\n", "line 1: the column"),
    ]:
        path = file_with("a.csv", content)
        for read in read_signature, lambda path: list(read_frames(path, 2).blocks(1)):
            with pytest.raises(ValueError, match=f"{cause} '{label}' sums up"):
                read(path)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ("a,1,0\nb,0,1\nEnergy,1,1\n", "the row 'Energy'"),
        ("a,b,max\n1,0,1\n0,1,1\n", "the column 'max'"),
        (CLEAN + "1,2.25,0.5\n", "the last row is read as data, but is the sum"),
        (CLEAN + "0.5,1.13,0.25\n", "the last row is read as data, but is the mean"),
        ("1,0,1\n0,2.25,2.25\n-0.5,1,0.5\n", "the last column is read as data, but is the sum"),
    ],
)
def test_what_may_be_a_summary_warns(file_with, content, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read_signature(file_with("a.csv", content))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "1,0,1\n0,1,0\n1,1,1\n",
        "0.5,0.25,1\n" * 3,
        "Sumner,Meaney\n1,0\n0,1\n",
        "a,sum_1\n1,0\n0,1\n",
        "chip,mean\n1,1\n2,-1\n",
    ],
)
def test_data_is_not_taken_for_a_summary(file_with, content):
    read_signature(file_with("a.csv", content))


@settings(max_examples=100)
@given(
    rows=st.integers(2, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=width, max_size=width),
            min_size=1,
            max_size=4,
        )
    ),
    dialect=st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("  ", ".")]),
    top=st.sampled_from(["", "# 1,2\n", "My matrix\n\n", "sep=;\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_mix_of_conventions(tmp_path_factory, dense, rows, dialect, top, newline, encoding):
    rows[-1][-1] = 0.5
    separator, mark = dialect
    lines = [separator.join(repr(value).replace(".", mark) for value in row) for row in rows]
    path = tmp_path_factory.getbasetemp() / "mixed.txt"
    path.write_bytes((top + newline.join(lines)).encode(encoding))
    assert dense(read_signature(path)).tolist() == rows
