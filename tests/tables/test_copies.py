import numpy as np
import pandas as pd
import pytest

from cgp.tables import training_data
from cgp.tables.copies import copies_of_target

DOSE, N = np.arange(1, 9), np.array([20, 24, 19, 30, 27, 21, 25, 23])
DEAD = np.array([1, 3, 5, 13, 16, 15, 22, 22])
SHARE = DEAD / N


@pytest.fixture
def copies(table):
    def find(y, trials=None, **columns):
        content = pd.DataFrame({"dose": DOSE, **columns, "y": y}).to_csv(index=False)
        return copies_of_target(training_data(table(content), "y", per_row={"trials": trials}))

    return find


@pytest.mark.parametrize("other", [DEAD, N - DEAD, np.round(100 * SHARE), np.log10(SHARE).round(3), 1.8 * SHARE + 32])
@pytest.mark.parametrize("trials", ["n", None])
def test_the_target_in_another_form(copies, other, trials):
    assert "other" in copies(SHARE.round(2), trials, n=N, other=other)


def test_a_share_beside_its_count(copies):
    assert copies(DEAD, "n", n=N, share=SHARE.round(2)) == ["share"]


def test_a_strong_input_is_no_copy(copies):
    noise = np.random.default_rng(0).standard_normal(8)
    assert copies(2 * DOSE) == []
    assert copies((2.03 * DOSE + 0.05 * noise).round(2), n=N) == []
    assert copies((SHARE + 0.003 * noise).round(4), other=SHARE.round(4)) == []
