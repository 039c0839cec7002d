"""Columns of groups and dates become the numbers that a point holds, and come back as text."""

import datetime
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cgp
from cgp.coding import Coding
from cgp.errors import RowError
from cgp.specify.specification import specify

KINDS = ["low", "high", "low", "mid"]
NOON = datetime.datetime(1970, 1, 11, 12)


def specified(X, domain=None, constraints=(), observations=None, rows=4):
    return specify(cgp.GP(constraints, domain=domain), X, None if X is None else np.zeros(rows), observations, None)


@pytest.fixture(scope="module")
def mixed():
    days = pd.to_datetime(["1970-01-02", "1970-01-03", "1970-01-04", "1970-01-11"])
    return specified(pd.DataFrame({"dose": [1, 2, 3, 4], "kind": KINDS, "day": days}))


@pytest.mark.parametrize(
    ("column", "levels"),
    [
        (pd.Series(KINDS), ("high", "low", "mid")),
        (pd.Series(KINDS, dtype=object), ("high", "low", "mid")),
        (pd.Series(pd.Categorical(KINDS, ["none", "low", "mid", "high"])), ("low", "mid", "high")),
        (pd.Series(pd.Categorical(KINDS, ["low", "mid", "high"], ordered=True)), ("low", "mid", "high")),
        (pl.Series(KINDS), ("high", "low", "mid")),
        (pl.Series(KINDS, dtype=pl.Categorical), ("high", "low", "mid")),
        (pl.Series(KINDS, dtype=pl.Enum(["low", "mid", "high"])), ("low", "mid", "high")),
    ],
)
def test_text_and_categories_are_groups(column, levels):
    found = specified((pd if isinstance(column, pd.Series) else pl).DataFrame({"kind": column}))
    assert found.scope.levels == {0: levels}
    assert found.domain.tolist() == [[0, 2]]
    assert found.codings[0].values(found.observations[0].X[:, 0]) == KINDS


@pytest.mark.parametrize(
    ("column", "numbers"),
    [
        ([True, False, True, True], [1, 0, 1, 1]),
        (["1.5", " 2", "10", "2"], [1.5, 2, 10, 2]),
        (pd.Categorical([5, 1, 20, 5]), [5, 1, 20, 5]),
        (pd.Categorical(["5", "1", "20", "5"]), [5, 1, 20, 5]),
        (pd.to_timedelta([6, 12, 24, 48], unit="h"), [0.25, 0.5, 1, 2]),
        ([datetime.time(hour) for hour in (0, 6, 12, 18)], [0, 0.25, 0.5, 0.75]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is categorical, but")
def test_numbers_stay_numbers_and_durations_are_days(column, numbers):
    found = specified(pd.DataFrame({"a": column}))
    assert (found.scope.levels, found.scope.dates) == ({}, set())
    assert found.observations[0].X[:, 0].tolist() == numbers


@pytest.mark.parametrize(
    ("X", "day"),
    [
        (np.array([NOON], dtype="datetime64[ns]"), 10.5),
        (np.array(["1970-02"], dtype="datetime64[M]"), 31),
        ([NOON], 10.5),
        (pd.DatetimeIndex([NOON]), 10.5),
        (pd.DataFrame({"t": [NOON.date()]}), 10),
        (pd.DataFrame({"t": ["1970-01-11T15:00+03:00"]}), 10.5),
        (pd.DataFrame({"t": pd.DatetimeIndex([NOON]).tz_localize("Etc/GMT-6")}), 10.25),
        (pl.DataFrame({"t": [NOON.date()]}), 10),
        (pl.DataFrame({"t": [NOON]}).with_columns(pl.col("t").dt.replace_time_zone("Etc/GMT-6")), 10.25),
    ],
)
def test_dates_are_days_since_1970(X, day):
    found = specified(X, rows=1)
    assert (found.scope.dates, found.observations[0].X.tolist()) == ({0}, [[day]])


@pytest.mark.parametrize(
    "point",
    [
        [[50, "mid", "1970-01-11 12:00"]],
        [50, "mid", NOON],
        [(50, " Mid", np.datetime64(NOON))],
        {"day": [pd.Timestamp(NOON)], "kind": "mid", "dose": 50, "other": [None]},
        pl.DataFrame({"kind": ["mid"], "dose": [50], "day": [NOON]}),
        np.array([[50, 2, 10.5]]),
    ],
)
def test_every_way_to_give_a_point(mixed, point):
    assert mixed.points("X", point).tolist() == [[50, 2, 10.5]]


@pytest.mark.parametrize(
    ("point", "words"),
    [
        ([[1, "low", 0], [1, "top", 0]], "unknown group 'top' at row 1.*'high', 'low', 'mid'"),
        ([[1, 0.5, 0]], "0.5 at row 0, which is no group of 'kind'"),
        ([[1, 3, 0]], "no group"),
        ([[1, -1, NOON]], "no group"),
        ([[1, None, 0]], "missing value"),
        ([[1, "low", pd.NaT]], "missing value"),
        ([[1, pd.NA, 0]], "missing value"),
        ([[1, "low", "20240131"]], "takes dates"),
        ([[1, "low", "01/02/2024"]], "takes dates"),
        ([[NOON, "low", 0]], "'dose' takes real numbers"),
        ({"dose": [1, 2], "kind": ["low"] * 3, "day": 0}, "differ in length"),
    ],
)
def test_bad_points(mixed, point, words):
    with pytest.raises(cgp.CGPError, match=words):
        mixed.points("X", point)


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (["1", "2", "oops", "4"], "'oops' at row 2"),
        (["2024-01-01", "2024-01-02", "2024-13-01", "2024-01-04"], "'2024-13-01' at row 2"),
        (["1,5", "2,5", "1,5", "3"], "convert it"),
        (["01/02/2024"] * 4, "convert it"),
        (["a", "b", None, "a"], "missing value.* row 2"),
        (["a", "b", " ", "a"], "missing value.* row 2"),
    ],
)
def test_slips_do_not_become_groups(column, words):
    with pytest.raises(cgp.CGPError, match=words):
        specified(pd.DataFrame({"a": column}))


def test_a_number_names_a_group_that_is_named_by_one():
    found = specified(pd.DataFrame({"a": pd.Categorical(["2", "1", "none", "1"])}))
    assert found.points("X", pd.DataFrame({"a": [1, 2]})).tolist() == [[0], [1]]


@pytest.mark.parametrize("end", ["1970-01-11T12:00", NOON, pd.Timestamp(NOON), np.datetime64(NOON), 10.5])
def test_the_domain_takes_dates(end):
    X = {"t": np.arange(4).astype("datetime64[D]")}
    for domain in ({"t": (datetime.date(1970, 1, 1), end)}, [("1970-01-01", end)], ("1970-01-01", end)):
        assert specified(X, domain).domain.tolist() == [[0, 10.5]]


def test_the_domain_can_list_groups_that_have_no_rows():
    found = specified({"x": [1, 2, 3, 4], "kind": KINDS}, {"kind": ["low", "mid", "high", "top"]})
    assert found.points("X", [[1, "top"]]).tolist() == [[1, 3]]
    assert found.domain.tolist() == [[1, 4], [0, 3]]
    alone = specified(None, {"t": ("1970-01-01", "1970-02-01"), "kind": ["a", "b"]})
    assert (alone.scope.dates, alone.scope.levels, alone.domain.tolist()) == ({0}, {1: ("a", "b")}, [[0, 31], [0, 1]])


@pytest.mark.parametrize(
    ("domain", "words"),
    [
        ({"kind": (0, 1)}, "cannot give it a range"),
        ({"kind": ["low", "high"]}, "unknown group 'mid'"),
        ({"x": ("1970-01-01", "1971-01-01")}, "takes real numbers"),
        ({"t": ("1971-01-01", "1970-01-01")}, "its low end, 1971-01-01"),
        ({"t": ("01/02/1970", "01/02/1971")}, "Write them as"),
    ],
)
def test_bad_domains(domain, words):
    with pytest.raises(cgp.CGPError, match=words):
        specified({"x": [1, 2, 3, 4], "kind": KINDS, "t": [NOON] * 4}, domain)


def test_observations_and_fixed_points_take_groups():
    slope = cgp.Observation("D[x0] f", [[1, "c"]], [0])
    found = specified([[1, "a"], [2, "b"]] * 2, None, cgp.Constraint("f >= 0", at=[[3, "b"]]), slope)
    assert found.scope.levels == {1: ("a", "b", "c")}
    assert (found.observations[1].X.tolist(), found.constraints[0].at.tolist()) == ([[1, 2]], [[3, 1]])


def test_numbers_as_text():
    day = Coding("day", is_date=True)
    assert [day.text(each) for each in (19753, 10.5, -1, 1e30)] == [
        *("2024-01-31", "1970-01-11 12:00:00", "1969-12-31", "1e+30")
    ]
    assert day.text(day.number("2024-01-31 08:15:07.250")) == "2024-01-31 08:15:07.250"
    assert (Coding("kind", ("a", "b")).text(1), Coding("x").text(1 / 3)) == ("b", "0.333333")


def test_one_column_cannot_stand_for_two_inputs():
    found = specified(pd.DataFrame({"t": range(4), "T": range(4)}))
    with pytest.raises(cgp.CGPError, match="both 'T' and 't'"):
        found.points("X", pd.DataFrame({"T": [1]}))


def test_an_array_is_copied_once():
    X = np.ones((5000, 50))
    specified(X[:4])
    tracemalloc.start()
    specified(X, rows=5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * X.nbytes


def test_a_row_error_crosses_processes():
    copy = pickle.loads(pickle.dumps(RowError("y is negative at row 3.", 3)))
    assert (copy.row, str(copy)) == (3, "y is negative at row 3.")


def test_a_number_that_can_be_no_position_is_a_name():
    found = specified({"a": pd.Categorical(["20", "10", "none", "10"])})
    assert found.points("X", np.array([20, 10])).tolist() == [[1], [0]]


@pytest.mark.parametrize(
    ("X", "words"),
    [
        (pd.DataFrame({"a": pd.Categorical([1, 2, 3, 1])}), "is categorical, but .* used as a number"),
        ({"a": pd.Categorical([1, 2, 3, 1])}, "is categorical"),
        (np.datetime64("2024-01-01", "ns") + np.arange(4), "less than a microsecond apart"),
    ],
)
def test_a_column_that_is_not_used_as_it_came(X, words):
    with pytest.warns(cgp.ConstraintWarning, match=words):
        specified(X)
