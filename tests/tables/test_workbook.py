import datetime
import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest

from cgp.errors import InputError
from cgp.tables import training_data


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def edited(data, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    assert stream.getvalue().count(new)
    return stream.getvalue()


def test_an_offset_table_with_numbers_and_text(table):
    rows = [["Title"], [], [None, "x", "day"], [None, 1.234, datetime.date(2024, 1, 31)], [None, "2,5"], [None, 3]]
    read = table(workbook(Data=rows))
    assert read.columns == ("x", "day")
    assert read.lines == (4, 5, 6)
    assert read.numbers("x").tolist() == [1.234, 2.5, 3]
    assert read.text("day") == ["2024-01-31", "", ""]


def test_choice_of_sheet(table):
    data = workbook(Notes=[["Read me"]], First=[["a"], [1]], Second=[["x"], [2]])
    assert table(data).columns == ("a",)
    assert "--sheet" in table(data).notes[0]
    for options in [{"expected": ["x"]}, {"sheet": "second"}, {"sheet": "3"}]:
        assert table(data, **options).columns == ("x",)
    with pytest.raises(InputError, match="Did you mean 'Second'"):
        table(data, sheet="Secnd")


def test_formulas_need_a_saved_value(table):
    data = workbook(Data=[["x", "y"], ["=B2*2", 1], [5, 2]])
    with pytest.raises(InputError, match=r"row 2, column 'x'.*formula with no saved value"):
        training_data(table(data), "y")
    assert table(edited(data, b"</f><v />", b"</f><v>2</v>")).numbers("x").tolist() == [2, 5]
    assert np.isnan(table(edited(data, b'<c r="A2">', b'<c r="A2" t="str">')).numbers("x")[0])


def test_a_wrong_recorded_size_loses_no_rows(table):
    data = edited(workbook(Data=[["x", "y"], [1, 2], [3, 4]]), b'ref="A1:B3"', b'ref="A1:A2"')
    assert table(data).numbers("y").tolist() == [2, 4]


def test_other_sheets_are_read_no_further_than_their_start(table):
    data = workbook(Long=[["a"], *([n] for n in range(3000))], Short=[["x"], [-2]])
    data = edited(data, b"<v>2999</v>", b"<broken>")
    for options in [{"sheet": "Short"}, {"expected": ["x"]}]:
        assert table(data, **options).numbers("x").tolist() == [-2]
    with pytest.raises(InputError, match="damaged"):
        table(data, sheet="Long")


def test_styled_empty_cells_take_no_memory(table):
    data = workbook(Data=[["x"], *([n] for n in range(200))])
    data = edited(data, b"</row>", b'<c r="XFD1" s="0"/></row>')
    tracemalloc.start()
    read = table(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert read.columns == ("x",)
    assert peak < 200 * 16_384  # Less than a byte for each cell up to the last column.


def test_durations_and_times(table):
    rows = [["t", "y"], [datetime.timedelta(hours=36), 1], [datetime.time(6), 2]]
    assert training_data(table(workbook(Data=rows)), "y", ["t"]).X.tolist() == [[1.5], [0.25]]
