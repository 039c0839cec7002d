import datetime

import pytest

from cgp.errors import InputError
from cgp.tables import training_data

LAST_OF_JANUARY = (datetime.date(2024, 1, 31) - datetime.date(1970, 1, 1)).days


@pytest.fixture
def days(table):
    def read(*cells, **options):
        content = "day\ty\n" + "".join(f"{cell}\t1\n" for cell in cells)
        return training_data(table(content, **options), "y", ["day"]).X[:, 0].tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31", "2024/1/31", "2024.01.31", "31.01.2024", "31. 1. 2024", "31/1/24", "1/31/2024", "01-31-24"),
        *("31 Jan 2024", "31-Jan-24", "January 31, 2024", "Wed, 31 Jan 2024", "Jan 31st 2024", "31JAN2024"),
        *("2024-Jan-31", "2024年1月31日"),
    ],
)
def test_spellings_of_a_date(days, text):
    assert days(text) == [LAST_OF_JANUARY]


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31T18:00Z", "2024-01-31 21:00+03:00", "31.01.2024 18:00:00", "1/31/2024 6:00 PM"),
        *("Jan 31, 2024, 6:00 pm", "31/01/2024 21:00 UTC+3", "Wed, 31 Jan 2024 18:00:00 GMT", "2024-01-31 18:00 UTC"),
    ],
)
def test_spellings_of_a_time(days, text):
    assert days(text) == [LAST_OF_JANUARY + 0.75]


def test_a_column_has_one_order(days):
    assert days("01/02/2024", "31/01/2024") == [LAST_OF_JANUARY + 1, LAST_OF_JANUARY]
    assert days("02/01/2024", "01/31/2024") == [LAST_OF_JANUARY + 1, LAST_OF_JANUARY]
    assert days("01/02/2024", "2024/02/01", "Feb 2024", day_first=True) == [LAST_OF_JANUARY + 1] * 3
    assert days("02/01/2024", day_first=False) == [LAST_OF_JANUARY + 1]


def test_times_alone_are_shares_of_a_day(days):
    assert days("06:00", "6:00 pm", "36:00:00") == [0.25, 0.75, 1.5]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["01/01/2024", "01/02/2024"], {}, "row 3.*ambiguous.*--day-first"),
        (["24-01-31"], {}, "ambiguous"),
        (["31/01/2024", "01/31/2024"], {}, "row 3.*another order"),
        (["01/31/2024"], {"day_first": True}, "not a date with the day first"),
        (["2024-01-31", "2024-31-01"], {}, "row 3.*not a date"),
        (["2024-01-31", "2024-02-30"], {}, "row 3.*not a date"),
        (["2024-01-31", "5 Jan"], {}, "row 3.*not a date"),
        (["2024-01-31", "2024-02-01", "45322"], {}, "row 4.*not a date"),
        (["2024-01-31", "soon"], {}, "row 3.*not a date"),
        (["2024-01-31 10:00 CST"], {}, "not a date"),
        (list("abcdefgh"), {}, "different text in each row"),
    ],
)
def test_nothing_is_guessed(days, cells, options, message):
    with pytest.raises(InputError, match=message):
        days(*cells, **options)


@pytest.mark.parametrize(
    ("cell", "note"),
    [
        ("31/01/65", "their century is a guess. Read '31/01/65' as 2065-01-31."),
        ("24/01/31 10:00", "that the year comes last, are guesses. Read '24/01/31 10:00' as 2031-01-24."),
        ("31-Jan-24", "their century is a guess. Read '31-Jan-24' as 2024-01-31."),
        ("31/01/1965", ""),
    ],
)
def test_a_short_year_is_noted(table, cell, note):
    notes = training_data(table(f"day,y\n{cell},1\nNA,2\n"), "y", ["day"]).notes[:-1]
    assert [note in each for each in notes] == [True] * bool(note)
