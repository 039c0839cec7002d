import io
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import cgp
from cgp.plot import section


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def fitted(inputs, constraints=("0 <= f <= 1 + x0", "D[x0] f >= 0"), **options):
    X = np.random.default_rng(0).uniform(0.3, 0.7, (6, inputs))
    gp = cgp.GP(constraints, cgp.RBF(0.3, 0.7), [(0, 1)] * inputs, mean=0.5, noise_variance=1e-3)
    return gp.fit(X, X[:, 0] ** 2, seed=0, p_target=0.8, draws=500, **options)


@pytest.fixture(scope="module")
def models():
    return {inputs: fitted(inputs) for inputs in (1, 2, 3)}


def drawn(ax, name):
    """The coordinates of each line or set of markers with this label."""
    return [line.get_xydata().T for line in ax.lines if line.get_label() == name]


def test_a_curve_shows_the_posterior(models):
    posterior = models[1]
    (ax,) = cgp.plot.fit(posterior, level=0.5).axes
    ((x, mean),) = drawn(ax, "mean")
    prediction = posterior.predict(x)
    assert np.allclose(mean, prediction.mean)
    band, data = ax.collections[:2]
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(prediction.quantile(0.75).max())
    assert np.array_equal(data.get_offsets(), np.column_stack(posterior.data))
    (_, lower), (_, upper) = drawn(ax, "bound")
    assert np.nanmax(np.abs(lower)) == np.nanmax(np.abs(upper - (1 + x))) == 0
    assert np.array_equal(drawn(ax, "virtual points of D[x0] f >= 0")[0][0], posterior.virtual_points[1][:, 0])


def test_an_operator_beside_its_unconstrained_fit(models):
    panels = cgp.plot.fit(models[1], of="D[x0] f", compare=True, draws=0).axes
    for ax, model in zip(panels, [models[1].unconstrained(), models[1]], strict=True):
        ((x, mean),) = drawn(ax, "mean")
        assert np.allclose(mean, model.predict(x, "D[x0] f").mean)
        assert len(ax.collections) == 1, "the data are not values of this operator"
    assert [ax.get_title() for ax in panels] == ["unconstrained", "constrained"]


def test_a_distant_bound_does_not_flatten_the_curve():
    assert cgp.plot.fit(fitted(1, "f <= 1000")).axes[0].get_ylim()[1] < 3


def test_slices_hold_the_other_inputs(models):
    assert [ax.get_xlabel() for ax in cgp.plot.fit(models[3]).axes] == ["x0", "x1", "x2"]
    (ax,) = cgp.plot.slices(models[3], inputs="x1", at={"x0": 0.9}).axes
    ((x, mean),) = drawn(ax, "mean")
    median = np.median(models[3].data[0][:, 2])
    assert np.allclose(mean, models[3].predict([[0.9, each, median] for each in x]).mean)


def test_a_map_has_its_inputs_the_right_way_round(models):
    ax = cgp.plot.fit(models[2]).axes[0]
    contours = ax.collections[0]
    middle = len(contours.levels) // 2
    values = models[2].predict(contours.get_paths()[middle].vertices).mean
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x0", "x1")
    assert contours.levels[middle] - 0.01 <= values.min() <= values.max() <= contours.levels[middle + 1] + 0.01


def test_probability_and_history(models):
    ((x, shown),) = drawn(cgp.plot.probability(models[1]).axes[0], "p̂ of D[x0] f >= 0")
    assert np.allclose(shown, models[1].constraint_probability(x)[:, 1], atol=0.0021)
    (shown,) = drawn(cgp.plot.history(models[1]).axes[0], "search 'greedy'")
    assert np.allclose(shown.T, models[1].report().history, atol=0.0021)


@pytest.mark.parametrize(
    ("name", "inputs", "options"),
    [("fit", 1, {"compare": True}), ("fit", 2, {}), ("surface", 3, {}), ("probability", 2, {}), ("history", 1, {})],
)
def test_drawing_on_given_axes_touches_nothing_else(models, name, inputs, options):
    settings = dict(matplotlib.rcParams)
    figure, (ax, other) = plt.subplots(2)
    assert getattr(cgp.plot, name)(models[inputs], ax=ax, **options) is figure
    assert (ax.has_data(), other.has_data(), len(plt.get_fignums())) == (True, False, 1)
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize(("name", "inputs"), [("fit", 1), ("fit", 2), ("fit", 3), ("probability", 1)])
def test_names_are_never_mathtext(name, inputs):
    names = [rf"$\no{i}$" for i in range(inputs + 1)]
    figure = getattr(cgp.plot, name)(fitted(inputs, f"`{names[-1]}` >= 0.1", names=names))
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.axes[0].get_xlabel() == names[0]


def test_an_input_that_never_varies_does_not_count():
    posterior = cgp.GP().fit([[7, 0], [7, 1], [7, 2]], [1, 2, 4], hyperparameters="mle")
    assert [ax.get_xlabel() for ax in cgp.plot.fit(posterior).axes] == ["x1"]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("surface", {}, "needs two inputs"),
        ("slices", {"inputs": ["x9"]}, "Unknown input 'x9'"),
        ("slices", {"at": [1, 2]}, "one number for each"),
        ("fit", {"of": "D[z] f"}, "'z'"),
        ("fit", {"draws": -1}, "at least 0"),
        ("fit", {"ax": "left"}, "matplotlib Axes"),
    ],
)
def test_bad_input_leaves_no_figure_open(models, name, options, cause):
    with pytest.raises(cgp.CGPError, match=cause):
        getattr(cgp.plot, name)(models[1], **options)
    assert not plt.get_fignums()


def test_without_matplotlib(models, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(cgp.CGPError, match="pip install matplotlib"):
        cgp.plot.fit(models[1])


QUICK = {"seed": 0, "hyperparameters": "mle"}


def dots(ax, name):
    return [each.get_offsets() for each in ax.collections if each.get_label() == name]


@pytest.fixture(scope="module")
def doses():
    """Two groups on a dilution series with a zero dose, whose medians are 0.1 and 1."""
    dose, kind = np.tile([0, *np.logspace(-3, 2, 11)], 2), np.repeat(["weak", "$strong$"], 12)
    y = dose / (dose + np.where(kind == "weak", 1, 0.1)) + 0.02 * np.random.default_rng(0).standard_normal(24)
    return cgp.GP("D[dose] f >= 0").fit({"dose": dose, "kind": kind}, y, seed=0)


def test_each_group_has_its_curve_and_its_data_on_a_log_axis(doses):
    (ax,) = doses.plot().axes
    assert (ax.get_xscale(), ax.get_xticks()[0]) == ("symlog", 0)
    X, y = doses.data
    for code, kind in enumerate(doses.levels["kind"]):
        (line,) = (line for line in ax.lines if line.get_label() == f"kind = {kind}")
        assert np.allclose(line.get_ydata(), doses.predict({"dose": line.get_xdata(), "kind": kind}).mean)
        assert np.sum(line.get_xdata() < 0.01) > 50
        (own,) = (each for each in ax.collections if np.array_equal(each.get_offsets()[:, 1], y[X[:, 1] == code]))
        assert matplotlib.colors.same_color(own.get_facecolor()[0], line.get_color())
    assert drawn(cgp.plot.slices(doses, inputs="Dose", at={"kind": "weak"}).axes[0], "mean")
    (across,) = cgp.plot.slices(doses, inputs="kind", at={"dose": 1}).axes
    assert tuple(tick.get_text() for tick in across.get_xticklabels()) == doses.levels["kind"]


def test_a_constraint_that_holds_everywhere_is_shown_so(doses):
    for kind in (cgp.plot.probability, cgp.plot.history):
        ((_, shown),) = drawn(kind(doses).axes[0], "holds everywhere: D[dose] f >= 0")
        assert shown.min() > 0.999


def test_a_log_axis_is_for_a_log_that_was_given_or_that_spreads_the_data():
    x = np.linspace(1, 30, 15)
    given = cgp.GP(scales="log").fit(x, x**2, **QUICK).plot(draws=0).axes[0]
    assert (given.get_xscale(), given.get_yscale()) == ("log", "log")
    found = cgp.GP().fit(x, np.log(x) - 1 + 0.01 * np.random.default_rng(0).standard_normal(15), seed=0)
    assert (found.report().scales[0].kind, found.plot(draws=0).axes[0].get_xscale()) == ("log", "linear")


def test_dates_outliers_and_very_many_rows(monkeypatch):
    days, y = pd.date_range("2024-01-01", periods=30, freq="7D"), np.random.default_rng(0).normal(np.arange(30), 0.3)
    y[11] = -20
    posterior = cgp.GP(noise="robust", scales="linear").fit(pd.DataFrame({"day": days}), y, **QUICK)
    monkeypatch.setattr(section, "MOST_DOTS", 10)
    figure = posterior.plot(draws=0)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert "Mar" in [tick.get_text() for tick in ax.get_xticklabels()]
    assert np.array_equal(dots(ax, "outliers")[0], [[matplotlib.dates.date2num(days[11]), -20]])
    assert dots(ax, "data (10 of 30 rows)")
    assert max(len(each.get_offsets()) for each in ax.collections) <= 11


def test_an_additive_model_shows_its_effects_by_strength():
    X = np.random.default_rng(0).uniform(size=(40, 3))
    gp = cgp.GP("D[x1] f >= 0", cgp.Additive(cgp.RBF()), [(0, 1)] * 3, noise_variance=1e-4, scales="linear")
    posterior = gp.fit(X, 7 + X[:, 0] + 3 * X[:, 1] ** 2, **QUICK)
    panels = posterior.plot().axes
    assert [ax.get_xlabel() for ax in panels] == ["x1", "x0", "x2"]
    for ax, truth in zip(panels, [lambda x: 3 * x**2 - 1, lambda x: x - 0.5, np.zeros_like], strict=True):
        ((x, effect),) = drawn(ax, "mean")
        assert effect == pytest.approx(truth(x), abs=0.03)
    assert [ax.get_xlabel() for ax in cgp.plot.effects(posterior, ax=plt.subplots()[1]).axes] == ["x1"]


def test_an_effect_is_averaged_over_the_inputs_that_it_interacts_with():
    a, b = np.tile(np.linspace(0, 1, 4), 4), np.repeat([0, 0.1, 0.5, 1], 4)
    gp = cgp.GP(kernel=cgp.RBF(10, 3), mean=0, noise_variance=1e-6)
    posterior = gp.fit({"a": a, "b": b}, a * b, seed=0)
    for at, slope in ((None, b.mean()), ({"b": 1}, 1)):
        ((x, effect),) = drawn(cgp.plot.effects(posterior, inputs="a", at=at).axes[0], "mean")
        assert effect == pytest.approx(slope * (x - 0.5), abs=0.005)


def test_counts_are_shown_as_rates_and_limits_as_triangles():
    counts, exposure, censored = [4, 0, 30, 12, 9], [2, 0, 10, 3, 1.5], [0, 0, 0, 0, 1]
    gp = cgp.GP(noise="poisson")
    (ax,) = gp.fit(range(5), counts, exposure=exposure, censored=censored, seed=0, draws=128).plot(draws=0).axes
    dots = [each.get_offsets().tolist() for each in ax.collections[1:] if len(each.get_offsets())]
    assert dots == [[[0, 2], [2, 3], [3, 4]], [[4, 6]]]
    assert "reading above this limit" in ax.get_legend_handles_labels()[1]


def test_a_crossing_is_marked_for_each_group(doses):
    found = doses.solve(0.5, seed=0)
    bars = [line.get_xydata().tolist() for line in doses.plot(mark=found).axes[0].lines]
    assert all([[end, 0.5] for end in each.interval()] in bars for each in found.values())


def test_a_mark_brings_its_own_operator_and_slice(models):
    found = models[3].solve(1, "x0", {"x1": 0.2, "x2": 0.7}, of="2*f", seed=0)
    (ax,) = models[3].plot(mark=found, draws=0).axes
    ((x, mean),) = drawn(ax, "mean")
    assert np.allclose(mean, models[3].predict([[each, 0.2, 0.7] for each in x], "2*f").mean)


def test_the_other_answers_are_marked(models):
    curve, surface = models[1], models[2]
    (ax,) = curve.plot(band=True, mark=curve.failure_probability(np.linspace(0, 1, 9), above=0.7, seed=0)).axes
    ((x, low),) = drawn(ax, "95% band for the whole curve")
    assert np.mean(low < curve.predict(x).interval()[0]) > 0.9
    assert drawn(ax, "limit")[0][1].tolist() == [0.7, 0.7]
    best, points = surface.maximum(seed=0), surface.suggest(3, seed=0)
    (places,) = dots(cgp.plot.surface(surface, mark=best, show="mean").axes[0], "draws of the maximum of f")
    assert np.array_equal(places.T, [each.draws for each in best.location])
    assert np.array_equal(dots(cgp.plot.surface(surface, mark=points, show="mean").axes[0], "measure next")[0], points)


def test_a_log_axis_has_plain_numbers_and_a_reason():
    x = np.geomspace(0.01, 100, 9)
    narrow, wide = (cgp.GP(scales="log").fit(x, y, **QUICK).plot(draws=0) for y in (np.linspace(6, 61, 9), 500 * x))
    assert narrow.axes[0].get_yscale() == "linear"
    wide.draw_without_rendering()
    x_ticks, y_ticks = (
        {tick.get_text() for tick in each.get_ticklabels()} for each in (wide.axes[0].xaxis, wide.axes[0].yaxis)
    )
    assert ({"0.01", "1", "100"} <= x_ticks, {"10", "1,000", "10,000"} <= y_ticks) == (True, True)


def test_answers_are_written_and_no_two_texts_overlap(doses):
    found, crowded = doses.solve(0.5, seed=0), [[1 + step / 100, "weak"] for step in range(6)]
    wanted = [{each.summary().replace("95% interval ", "") for each in found.values()}, set("123456"), None]
    for mark, texts in zip([found, crowded, doses.predict(crowded)], wanted, strict=True):
        figure = doses.plot(mark=mark)
        figure.draw_without_rendering()
        (ax,) = figure.axes
        assert {text.get_text() for text in ax.texts} == texts if texts else len(ax.texts) == 6
        boxes = [matplotlib.text.Text.get_window_extent(text) for text in ax.texts]
        assert all(box.count_overlaps(boxes) == 1 and ax.bbox.contains(*box.min) for box in boxes)


def test_observations_of_operators_are_drawn():
    slope = cgp.Observation("2*D[x] f + 1", [1], [7], 0.01)
    total = cgp.Observation("Int[x0=x..x+2](f)", [2], [10], 0.01)
    gp = cgp.GP([], cgp.RBF(25, 2), [(0, 4)], mean=0, noise_variance=0.01)
    posterior = gp.fit([0], [0], observations=[slope, total])
    (ax,) = posterior.plot(draws=0).axes
    ((x, y),) = drawn(ax, "observed 2*D[x] f + 1")
    assert (x[:2].mean(), (y[1] - y[0]) / (x[1] - x[0])) == pytest.approx((1, 3))
    ((x, y),) = drawn(ax, "observed Int[x0=x..x+2](f), as an average")
    assert (*x[:2], y[0]) == pytest.approx((2, 4, 5), abs=0.01)
    assert dots(posterior.plot(of="D[x] f", draws=0).axes[0], "observed 2*D[x] f + 1")[0].tolist() == [[1, 3]]
