import numpy as np
import pytest

from cgp.errors import InputError
from cgp.tables import prediction_inputs, training_data

MIXED = ",id,day,A,b,Y,blank\n0,p,2024-01-01,1,2,3,\n1,q,2024-01-02,,5,6,\n2,007,2024-01-03,7,8,9,\n"


def test_every_other_number_column_is_an_input(table):
    data = training_data(table(MIXED), "y")
    assert (data.inputs, data.target, data.lines, data.per_row) == (("A", "b"), "Y", (2, 4), {})
    assert data.X.tolist() == [[1, 2], [7, 8]]
    assert data.y.tolist() == [3, 9]
    parts = ["no name", "text column 'id'", "days since", "empty column", "Left out 1 of 3 rows"]
    assert all(part in note for part, note in zip(parts, data.notes, strict=True))


def test_gaps_in_unused_columns_cost_no_rows(table):
    assert training_data(table(MIXED), "y", ["b"]).X.tolist() == [[2], [5], [8]]


def test_the_noise_column_is_not_an_input(table):
    data = training_data(table(MIXED), "y", per_row={"noise": "b"})
    assert (data.inputs, data.per_row["noise"].tolist()) == (("A",), [2, 8])


def test_an_index_saved_twice_is_ignored(table):
    assert training_data(table(",Unnamed: 0,x,y\n0,0,1,2\n"), "y").inputs == ("x",)


@pytest.mark.parametrize(
    ("content", "inputs", "message"),
    [
        ("x,z,y\n1,1,2\noops,2,3\n2,3,4\n", None, "row 3, column 'x'"),
        ("x,x,y\n1,2,3\n", None, "more than one column"),
        ("day,y\n2024-01-01,2\n", None, "no column of numbers.*days since"),
        ("x,y\n1,\n,2\n", None, "no complete row"),
        ("x,y\n1,2024-01-01\n", ["x"], "is a date"),
        (MIXED, ["a", "y"], "twice"),
    ],
)
def test_unusable_training_data(table, content, inputs, message):
    with pytest.raises(InputError, match=message):
        training_data(table(content), "y", inputs)


def test_prediction_keeps_every_row_and_extra_column(table):
    new = prediction_inputs(table(MIXED), ["B", "a"])
    np.testing.assert_array_equal(new.X, [[2, 1], [np.nan, np.nan], [8, 7]])
    assert new.complete.tolist() == [True, False, True]
    assert new.extra_columns == ("", "id", "day", "Y", "blank")
    assert new.extra_rows[2] == ("2", "007", "2024-01-03", "9", "")
    assert new.notes == ("No prediction for 1 of 3 rows with a missing value (1 in 'A'; row 3).",)


def test_prediction_without_extra_columns(table):
    assert prediction_inputs(table("x\n1\n2\n"), ["x"]).extra_rows == ((), ())


def test_prediction_notes_empty_rows(table):
    new = prediction_inputs(table('x,note\n1,"a\nb"\n2,c\n,\n3,d\n\n'), ["x"])
    assert new.X.tolist() == [[1], [2], [3]]
    assert new.notes == ("The output has no row for row 5, where the file has no data.",)


def test_doubtful_inputs_are_noted_unless_asked_for(table):
    read = table("ID,date,y\n1,20240131,3\n2,20240201,4\n")
    counter, date = training_data(read, "y").notes
    assert "--inputs" in counter
    assert "plain numbers" in date
    assert training_data(read, "y", ["ID"]).notes == ()


def test_a_named_text_column_holds_groups(table):
    data = training_data(table("kind,y\nb,1\nNone,2\na,\nNA,4\nB,5\n"), "y", ["kind"])
    assert (data.codings[0].levels, data.X[:, 0].tolist(), data.lines) == (("B", "None", "b"), [2, 1, 0], (2, 3, 6))
    assert "'B' and 'b' are different groups" in data.notes[0]


def test_a_lone_group_and_times_are_noted(table):
    read = table("kind,t,y\nred,6:00,1\nred,7:00,2\nrde,8:00,3\nred,9:00,5\n")
    lone, times = training_data(read, "y", ["kind", "t"]).notes
    assert "Only one row has 'rde'" in lone
    assert prediction_inputs(read, ["t"]).notes == (times,)
