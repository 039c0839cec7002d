import io
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cgp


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
