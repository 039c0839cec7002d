"""One rule for names: the closest reading wins, and two readings are refused."""

import pytest

from cgp import InputError, names


@pytest.mark.parametrize(
    ("name", "known", "meant"),
    [
        ("t", ["T", "t"], "t"),
        ("wall_thickness", ["Wall  Thickness", "depth"], "Wall  Thickness"),
        ("WallThickness", ["wall thickness"], "wall thickness"),
        ("cafe\u0301", ["Café", "café"], "café"),
        ("RÉSUMÉ", ["resume", "résumé"], "résumé"),
        ("hohe", ["Höhe"], "Höhe"),
        ("depth", ["width"], None),
        ("", ["", "a"], None),
    ],
)
def test_the_closest_reading_wins(name, known, meant):
    assert names.match(name, known) == meant


def test_two_equally_close_readings_are_refused():
    with pytest.raises(InputError, match=r"more than one column named 'ab': 'AB' \(column 1\) and 'a_b' \(column 2\)"):
        names.match("ab", ["AB", "a_b"])
    with pytest.raises(InputError, match="more than one column named 'a'"):
        names.find("a", ["a", "b", "a"])


def test_an_unknown_name_gets_a_suggestion():
    assert names.find("DOSE", ["age", "dose"]) == 1
    with pytest.raises(InputError, match=r"The model has no input 'dse'\. Did you mean 'dose'"):
        names.find("dse", ["age", "dose"], what="input")


def test_columns_are_matched_one_to_one_with_exact_names_first():
    assert names.match_columns(["t", "T", "z"], ["T", "other", "t_"]) == [2, 0, None]


@pytest.mark.parametrize(
    ("wanted", "columns"), [(["t", "T"], ["T"]), (["T", "t"], ["T"]), (["t", "T"], ["_t"]), (["a", "a"], ["a", "b"])]
)
def test_two_names_never_share_a_column(wanted, columns):
    with pytest.raises(InputError, match=r"for both|twice"):
        names.match_columns(wanted, columns)
