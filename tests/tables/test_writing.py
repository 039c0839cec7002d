import csv
import datetime
import io

import numpy as np
import openpyxl
import pytest

from cgp.tables import write_csv
from cgp.tables.workbook_writing import write_workbook


def written(header, rows):
    stream = io.StringIO()
    write_csv(stream, header, rows)
    return list(csv.reader(io.StringIO(stream.getvalue())))


def test_numbers_keep_full_precision():
    row = [0.1 + 0.2, np.float64(-1e-300), np.nan, None, -3]
    assert written("abcde", [row])[1] == ["0.30000000000000004", "-1e-300", "", "", "-3"]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+2", "@SUM(A1)", " =1", "\tx"])
def test_text_is_never_a_formula(text):
    assert written([text], [[text]]) == [[f"'{text}"]] * 2


def test_text_is_no_formula_where_semicolons_separate_cells():
    assert written(["a;=1+1"], []) == [["a;'=1+1"]]


@pytest.mark.parametrize("text", ["-1.5", "-1,5", "+2e-3", "-5%", "a-b", "1;-2", 'say "a, b"\nagain'])
def test_other_text_is_unchanged(text):
    assert written(["x"], [[text]])[1] == [text]


def test_what_a_workbook_cannot_hold_becomes_text():
    write_workbook(file := io.BytesIO(), "abc", [["bell\x07", -np.inf, datetime.datetime(1850, 1, 31)]])
    assert list(openpyxl.load_workbook(file).active.values)[1] == ("bell\ufffd", "-inf", "1850-01-31")
