import pytest

from cgp.errors import InputError
from cgp.tables import training_data


@pytest.mark.parametrize(
    ("content", "y", "censored"),
    [
        ("x,y\n1,<2\n2,3.5\n3,>1e7\n4,≤2\n5,>= -1\n6,<NA>\n", [2, 3.5, 1e7, 2, -1], [-1, 0, 1, -1, 1]),
        ("Assay 3\nx;y\n1,5;< 0,5\n2,5;<0,5\n3;1,25\n", [0.5, 0.5, 1.25], [-1, -1, 0]),
        ("x,y\n1,<5%\n,<1%\n3,20%\n", [0.05, 0.2], [-1, 0]),
    ],
)
def test_the_target_may_hold_limits(table, content, y, censored):
    data = training_data(table(content, expected=["y"]), "y")
    assert (data.y.tolist(), data.censored.tolist()) == (y, censored)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n<2,3\n4,5\n", "row 3, column 'x': '<2' is a limit, which only the target"),
        ("x,y\n1,2\n2,<LOD\n", "'<LOD' does not say what the limit was"),
        ("x,y\n1,<2\n2,>inf\n", "row 3, column 'y': '>inf' is not finite"),
        ("x;y\n1;<1,200\n2;5\n", "'<1,200' is ambiguous"),
    ],
)
def test_limits_that_cannot_be_used(table, content, message):
    with pytest.raises(InputError, match=message):
        training_data(table(content), "y")


def test_ranges_stay_groups(table):
    assert training_data(table("age,y\n<18,1\n18-65,2\n>65,3\n"), "y", ["age"]).codings[0].levels == (
        "18-65",
        "<18",
        ">65",
    )


def test_a_column_may_mark_the_limits(table):
    data = training_data(table("x,y,c\n1,2,<\n2,3,\n3,4,1.0\n4,>5,0\n5,6,Below\n6,7,-1\n"), "y", censored="c")
    assert (data.inputs, data.censored.tolist()) == (("x",), [-1, 0, 1, 1, -1, -1])
    with pytest.raises(InputError, match="row 3, column 'c': 'yes' does not say on which side"):
        training_data(table("x,y,c\n1,2,no\n2,3,yes\n"), "y", censored="c")
    with pytest.raises(InputError, match=r"row 2: 'y' and .* opposite sides"):
        training_data(table("x,y,c\n1,<2,1\n2,3,0\n"), "y", censored="c")
