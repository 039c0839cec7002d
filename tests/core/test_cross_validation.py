import matplotlib.pyplot as plt
import numpy as np
import pytest

import cgp

X = np.linspace(0, 3, 12)
Y = np.tanh(2 * X) + 0.1 * np.random.default_rng(0).standard_normal(12)


@pytest.fixture(scope="module")
def found():
    gp = cgp.GP("D[x] f >= 0", cgp.RBF(1, 0.7), mean=0, noise_variance=0.01)
    return cgp.cross_validate(gp, X, Y, folds=3, level=0.75, seed=0, method="projection", draws=256)


def test_the_scores_are_those_of_the_metrics(found):
    scores, ends = found.scores, found.interval
    wanted = {
        "rmse": np.sqrt(np.mean((found.mean - Y) ** 2)),
        "q2": cgp.metrics.q2(Y, found.mean),
        "coverage": cgp.metrics.coverage(Y, *ends),
        "interval_width": cgp.metrics.interval_width(*ends),
        "interval_score": cgp.metrics.interval_score(Y, *ends, 0.75),
    }
    assert scores["constrained"] == pytest.approx(wanted)
    assert scores["difference"] == pytest.approx({key: wanted[key] - scores["unconstrained"][key] for key in wanted})
    assert f"± {found.standard_errors['difference']['rmse']:.2g}" in found._repr_html_()


def test_the_error_of_a_difference_is_paired(found):
    widths = [np.ptp(each.interval(0.75), axis=0) for each in found._held_out.values()]
    change = widths[0] - widths[1]
    by_rows, by_folds = (
        np.std(each, ddof=1) / len(each) ** 0.5 for each in (change, change[np.array(found.folds)].mean(1))
    )
    assert found.standard_errors["difference"]["interval_width"] == pytest.approx(max(by_rows, by_folds))


def test_the_picture(found):
    plt.switch_backend("agg")
    figure = found.plot()
    plt.close(figure)
    readings, coverage, against_fit, against_x = figure.axes
    dots = np.vstack([each.get_offsets() for each in readings.collections if "its 75%" in each.get_label()])
    assert sorted(dots.tolist()) == sorted(np.column_stack([Y, found.mean]).tolist())
    (curve,) = (dict(line.get_xydata().tolist()) for line in coverage.lines if line.get_label() == "constrained")
    assert curve[75] == pytest.approx(100 * found.scores["constrained"]["coverage"])
    for ax, along in ((against_fit, found.mean), (against_x, X)):
        shown = dict(ax.collections[0].get_offsets().tolist())
        assert [np.sign(shown[each]) for each in along] == np.sign(Y - found.mean).tolist()


def test_a_row_is_judged_by_its_own_weight():
    rng, weights = np.random.default_rng(0), np.tile([1, 100, 1, 100, 0], 20)
    x = np.linspace(0, 1, 100)
    y = x + rng.standard_normal(100) / np.sqrt(weights + (weights == 0))
    gp = cgp.GP(kernel=cgp.RBF(1, 2), noise="normal")
    found = cgp.cross_validate(gp, x, y, weights=weights, folds=2, seed=0)
    assert np.array_equal(np.isnan(found.mean), weights == 0)
    half_widths = np.ptp(found.interval, axis=0) / 2
    for weight in (1, 100):  # The noise sd from 80 rows is good to 8%.
        assert half_widths[weights == weight].mean() == pytest.approx(1.96 / weight**0.5, rel=0.25)


def test_a_count_is_judged_as_a_rate_in_its_own_exposure():
    exposure = np.tile([10, 1000], 20)
    counts = np.random.default_rng(0).poisson(2 * exposure)
    gp = cgp.GP(noise="poisson", scales="linear")
    found = cgp.cross_validate(gp, np.arange(40), counts, exposure=exposure, folds=2, seed=0, hyperparameters="mle")
    assert found.scores["unconstrained"]["rmse"] == pytest.approx(
        np.sqrt(np.mean((found.mean - counts / exposure) ** 2))
    )
    assert np.ptp(found.interval, axis=0)[::2].mean() == pytest.approx(2 * 1.96 * (2 / 10) ** 0.5, rel=0.15)


def test_censoring_leaves_the_scores_as_they_were():
    y = np.random.default_rng(0).standard_normal(200)
    gp = cgp.GP(kernel=cgp.RBF(0.01, 1e3), mean=0, noise_variance=1)
    found = cgp.cross_validate(gp, np.arange(200), y.clip(0), censored=-1 * (y < 0), folds=2, level=0.5, seed=0)
    scores = found.scores["unconstrained"]
    assert scores["rmse"] == pytest.approx(1, abs=3 / 400**0.5)
    assert scores["coverage"] == pytest.approx(0.5, abs=3 * 0.5 / 200**0.5)
