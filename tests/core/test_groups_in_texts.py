"""Groups and dates in the language."""

import numpy as np
import pytest

import cgp
from cgp.cli.constraint_files import read_constraints
from cgp.language.scope import Scope
from cgp.language.statements import read_constraint, read_operator

OPERATORS = {
    "Slope": lambda f, x: f.derivative(x),
    "Shift": lambda f: f.at({x: x + 1 for x in f.inputs}),
    "Total": lambda f: f.integral(f.inputs[1], 0, 1),
}
SCOPE = Scope(
    ("dose", "kind", "batch", "day"),
    operators=OPERATORS,
    levels={1: ("A", "B #2", "C"), 2: ("7", "03", "-1.0")},
    dates=frozenset({3}),
)
PLAIN = Scope(SCOPE.inputs)
DOMAIN = np.array([[0.0, 1], [0, 2], [0, 2], [19000, 20000]])
MARCH = float(np.datetime64("2024-03-01").astype(int))


@pytest.mark.parametrize(
    ("condition", "axis", "codes"),
    [
        ('kind == "A"', 1, [0]),
        ("'B #2' == Kind  # a comment", 1, [1]),
        ("kind == “c”", 1, [2]),
        ('kind != "A"', 1, [1, 2]),
        ('kind != "B #2"', 1, [0, 2]),
        ('kind != "A" and kind != "C"', 1, [1]),
        ("batch == 7", 2, [0]),
        ("batch == 03", 2, [1]),
        ("batch == -1", 2, [2]),
    ],
)
def test_a_region_of_groups(condition, axis, codes):
    (relation,) = read_constraint(f"f >= 0 for {condition}", SCOPE)
    points = np.zeros((3, 4))
    points[:, axis] = range(3)
    assert np.flatnonzero(relation.region.contains(points)).tolist() == codes
    assert relation.region.box(DOMAIN)[axis].tolist() == [codes[0], codes[-1]]


@pytest.mark.parametrize(
    ("text", "in_codes"),
    [
        ('f(kind="A") - f(kind="C")', "f(kind=0) - f(kind=2)"),
        ('D[dose] f(0, "C", batch, day)', "D[dose] f(0, 2, batch, day)"),
        ("f(batch=7)", "f(batch=0)"),
        ("Lap f", "Lap[dose, day] f"),
        ('f(day="2024-03-01")', f"f(day={MARCH})"),
        ('Int[day="2024-03-01".."2024-03-02T08:00+02:00"] f', f"Int[day={MARCH}..{MARCH + 1.25}] f"),
    ],
)
def test_groups_and_dates_stand_for_numbers(text, in_codes):
    assert read_operator(text, SCOPE) == read_operator(in_codes, PLAIN)


def test_a_region_of_dates():
    (relation,) = read_constraint("f >= 0 for '2024-03-01' <= day <= '2024-03-01' + 7", SCOPE)
    assert relation.region.box(DOMAIN)[3].tolist() == [MARCH, MARCH + 7]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('f >= 0 for kind == "D"', "'kind' has no group 'D'. Known: A, B #2, C"),
        ("f >= 0 for kind == 1", "no group 1"),
        ("f >= 0 for kind == A", "in quotes"),
        ("f >= 0 for kind == batch", "in quotes"),
        ('f >= 0 for kind >= "A"', "no order"),
        ("f >= 0 for batch + 1 == 8", "not numbers"),
        ("f >= kind", "not numbers"),
        ("f(dose=kind) >= 0", "not numbers"),
        ("f(kind=dose) >= 0", "not numbers"),
        ("D[kind] f >= 0", "no derivative"),
        ('D[x1] f(kind="A") >= 0', "no derivative"),
        ("Lap[dose, kind] f >= 0", "no derivative"),
        ("Slope[KIND] f >= 0", "no derivative"),
        ("Int[kind=0..1] f >= 0", "no range"),
        ("Total f >= 0", "no integral"),
        ("Shift f >= 0", "move along"),
        ("f != 0", "leaves out a group"),
        ("f >= 0 for dose != 0", "leaves out a group"),
        ('f >= 0 for day >= "2024-13-01"', "not a date"),
        ("f >= 0 for day >= 2024-03-01", "between quotes"),
        ('f >= 0 for kind == "A', "never closed"),
    ],
)
def test_misuse_is_refused(text, words):
    with pytest.raises(cgp.InputError, match=words):
        read_constraint(text, SCOPE)


def test_a_date_needs_a_date_input():
    with pytest.raises(cgp.InputError, match="no date input"):
        read_constraint('f >= 0 for day >= "2024-03-01"', PLAIN)


def test_a_hash_in_quotes_is_no_comment_in_a_file(tmp_path):
    path = tmp_path / "known.txt"
    path.write_text("""f >= 0 for kind == "B #2"  # it's B's\nf(kind='#') <= 1 # "so"\n""")
    assert list(read_constraints(str(path))) == ['f >= 0 for kind == "B #2"', "f(kind='#') <= 1"]
