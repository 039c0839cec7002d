import io
import sys

import numpy as np
import pytest

from cgp.errors import InputError
from cgp.tables import read_table, read_text

CLEAN = "name,Größe,y\nZoë,1.5,-2\nBob,2.25,1234.5\nAl,3,0.125\n"
SEMICOLONS = CLEAN.replace(",", ";")
COMMAS = SEMICOLONS.replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)
SAME_AS_CLEAN = {
    **{name: CLEAN.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]},
    "stray byte": CLEAN.encode().replace("ë".encode(), b"\xeb"),
    "decomposed": CLEAN.replace("ö", "o\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal comma": COMMAS,
    "thousands points": COMMAS.replace("1234", "1.234"),
    "thousands spaces": COMMAS.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "minus sign": CLEAN.replace("-", "−"),
    "accounting": CLEAN.replace("-2", "(2)"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "code fence": f"```csv\n{CLEAN}```",
    "title": "Run 1, May, lab 2\n\n" + COMMAS,
    "metadata": "Operator,Ann\nSamples,3\n" + CLEAN,
    "group names": "Who,Values,\n" + CLEAN,
    "comments": f"# by hand\n# {HEADER}\n# checked\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "units": f"{HEADER}\n,kg/m3,[1]\n{BODY}",
    "dashes as units": f"{HEADER}\n,-,-\n{BODY}",
    "totals and source": CLEAN + "Total,6.75,1232.625\nSource: a lab\n",
    "means": CLEAN + "Mean,2.25,410.9\n",
    "repeated header": CLEAN.replace("Al", f"{HEADER}\nAl"),
}


@pytest.mark.parametrize("expected", [(), ("Y",)])
@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_every_form_reads_as_the_clean_file(table, form, expected):
    read = table(SAME_AS_CLEAN[form], expected=expected)
    assert read.columns == ("name", "Größe", "y")
    assert read.text("name") == ["Zoë", "Bob", "Al"]
    assert read.numbers("Größe").tolist() == [1.5, 2.25, 3]
    assert read.numbers("y").tolist() == [-2, 1234.5, 0.125]


@pytest.mark.parametrize(
    ("content", "name", "values"),
    [
        ("x\n1,5\n2,5\n", "x", [1.5, 2.5]),
        ("air temp\n1.5\n2\n", "air temp", [1.5, 2]),
        ("T, K\n1,5\n2,5\n", "T, K", [1.5, 2.5]),
        ('x\n1\n""\n\n3\n', "x", [1, np.nan, 3]),
        ("T, K;p, bar\n1,5;2,5\n3,5;4,5\n", "p, bar", [2.5, 4.5]),
        ("sample name,y\nrun 1,5\nrun 2,6\n", "y", [5, 6]),
        ("x,y\n1,5\n2,5\n", "x", [1, 2]),
        ("m,s\n1,5\n2,5\n", "m", [1, 2]),
        ("y\nx,y,z\n1,2,3\n", "y", [2]),
        ("400,410,y\n1,2,3\n4,5,6\n", "400", [1, 4]),
        ("# x y\n1 2\n# 9 9\n3 4\n", "x", [1, 3]),
        ('"x" "y"\n"1" 5 6\n"2" 7 8\n', "x", [5, 7]),
        ("x;y\n1.200;0,5\n800;2\n", "x", [1200, 800]),
        ("x;y\n1,200;0,5\n800;2\n", "x", [1.2, 800]),
        ('x,y\n"1,200",0.5\n800,2\n', "x", [1200, 800]),
        ("x\ty\n1.200\t5\n", "x", [1.2]),
        ("x,y\n50%,$3\n25 %,-$4\n", "x", [0.5, 0.25]),
        ("x,y\n50%,$3\n25 %,-$4\n", "y", [3, -4]),
        ("x,y\nNA,n/a\n1\n2,3\n", "y", [np.nan, np.nan, 3]),
        ("x,y\n-,-\n1,-\n2,3\n", "x", [np.nan, 1, 2]),
        ("grade,y\nLow,1\nHigh,9\nAverage,4\n", "y", [1, 9, 4]),
        ("name,y\nA,\nB,1\nC,\n", "y", [np.nan, 1, np.nan]),
    ],
)
def test_values(table, content, name, values):
    np.testing.assert_array_equal(table(content, expected=[name]).numbers(name), values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no data rows"),
        ("1,2\n3,4\n", "no header"),
        ("a,1,2\nb,3,4\n", "no header"),
        ("x,x\n1,2\n", "more than one column"),
        ("x,y\n1,2\n3,4,5\n", "row 3 has 3 cells"),
        ("x,y\n1,2,5\n2,3,5\n", "decimal comma"),
        ('x,y\n1,"a\n2,b\n', "row 2 has a quote"),
        ("x,y\n1,2\n\nabout 3,4\n", "row 4, column 'x': 'about 3' is not a number"),
        ("x\noops\n1\n2\n", "row 2, column 'x'"),
        ("x\n1\n2\noops\n", "row 4, column 'x'"),
        ("x,y\n10²,1\n2,3\n", "is not a number"),
        ("x,y\n1,2\n-inf,4\n", "row 3.*not finite"),
        ("x,y\n1e999,4\n", "not finite"),
        ("x,y\n31.01.2024,4\n", "is a date or time, where a number"),
        ("x;y\n1,200;4\n", "ambiguous.*--decimal"),
        ("x;y\n1.200;4\n", "ambiguous.*--decimal"),
        ("x;y\n1.5;4\n2,5;4\n3.5;4\n", "row 3.*decimal mark"),
        ("x,y\n5%,4\n6,4\n", "row 3.*percent"),
        pytest.param("x,y\n" + "9" * 100_000 + "z,4\n", "not a number", id="a long run of digits"),
        pytest.param("x,y\n1,2\n$1" + " " * 100_000 + "z,4\n", "not a number", id="a long run of spaces"),
        pytest.param("x,y\n" + "deg C " * 60 + "z,4\n1,2\n", "not a number", id="a long run of units"),
        ("xx,y\n1,2\n", "Did you mean 'xx'"),
        ('[{"x": 1}]', "JSON"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls"),
        (b"PK\x03\x04cut short", "damaged"),
        (bytes(range(256)), "binary"),
    ],
)
def test_errors_name_the_cause(table, content, message):
    with pytest.raises(InputError, match=message):
        table(content, expected=["x"]).numbers("x")


def test_options_override_detection(table):
    assert table("x;y\n1,200;4\n", decimal="comma").numbers("x").tolist() == [1.2]
    assert table("x;y\n1,200;4\n", decimal=".").numbers("x").tolist() == [1200]
    assert table("x:y\n1:2\n", separator=":").columns == ("x", "y")
    assert table("é,y\n1,2\n".encode("cp850"), encoding="cp850").columns == ("é", "y")


@pytest.mark.parametrize("option", ["encoding", "separator", "decimal", "sheet"])
def test_a_bad_option_is_named(table, option):
    with pytest.raises(InputError, match=option):
        table(CLEAN, **{option: "nonsense"})


@pytest.mark.parametrize(("name", "encoding"), [("вес", "cp1251"), ("温度", "cp932"), ("długość", "cp1250")])
def test_expected_names_reveal_the_code_page(table, name, encoding):
    read = table(f"{name},y\n1,2\n".encode(encoding), expected=[name])
    assert read.columns == (name, "y")
    assert "--encoding" in read.notes[0]


def test_find_prefers_the_closest_spelling(table):
    read = table("T,t,Débit  Max\n1,2,3\n")
    assert [read.find(name) for name in ["T", "t", " debit_max"]] == [0, 1, 2]


def test_lines_are_those_of_the_file(table):
    assert table('Title\n\nx,note\n1,"two\nlines"\n\n2,b\n').lines == (4, 7)


def test_an_unlabelled_total_is_kept_with_a_note(table):
    read = table("x,y\n1,5\n2,7\n4,1\n7,13\n")
    assert len(read.lines) == 4
    assert "Row 5 is the sum" in read.notes[0]


def test_paths(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="directory"):
        read_table(tmp_path)
    with pytest.raises(InputError, match="Cannot read"):
        read_table(tmp_path / "absent.csv")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert read_table("-").columns == ("name", "Größe", "y")


def test_read_text(tmp_path):
    (tmp_path / "rules.txt").write_bytes("f ≥ 0\r\nf ≤ 1".encode("utf-16"))
    assert read_text(tmp_path / "rules.txt") == "f ≥ 0\nf ≤ 1"


def test_a_long_file_is_read_like_a_short_one(table):
    values = np.random.default_rng(0).normal(0, 1000, 13_000)
    rows = [f'{value!r};"a\nb"'.replace(".", ",") for value in values.tolist()]
    rows[9000:9000] = ["x;note", "# a remark", ";"]
    read = table("\n".join(["x;note", *rows, "Total;"]))
    assert read.numbers("x").tolist() == values.tolist()
    assert read.lines[-1] == 2 * 13_000 + 3
    assert len(read.notes) == 3
    rows[-2] = "1.5;c"
    with pytest.raises(InputError, match=rf"row {2 * 13_000 + 1}, column 'x': '1.5'"):
        table("\n".join(["x;note", *rows])).numbers("x")


def test_short_rows_under_a_wide_header_do_not_fill_the_memory(table):
    with pytest.raises(InputError, match="not a table"):
        table("a," * 5000 + "x\n" + "1,2\n" * 3000, separator=",", expected=["x"])
