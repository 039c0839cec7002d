"""Observations whose symbols differ from row to row, against closed forms and against one row at a time."""

import attrs
import numpy as np
import pytest

import cgp
from cgp.kernels import blocks
from cgp.specify.assembly import assemble

RAY = "Int[s=0..1] f(ax + s*(bx - ax), ay + s*(by - ay))"
UNIT, GRID = {"x": (0, 1)}, np.linspace(0, 1, 21)
STARTS, STOPS = np.linspace(0, 0.8, 9), np.linspace(0.2, 1, 9) ** 0.5
BINS = cgp.Observation(
    "Int[s=a..b](f(s) + a)", None, STOPS**3 - STARTS**3 + STARTS * (STOPS - STARTS), 1e-10, {"a": STARTS, "b": STOPS}
)


def test_rows_with_symbols_are_the_rows_written_out(tmp_path):
    gp = cgp.GP(kernel=cgp.RBF(9.0, 1.0), domain=UNIT, mean="x")
    rows = zip(STARTS.tolist(), STOPS.tolist(), strict=True)
    apart = [cgp.Observation(f"Int[x={a}..{b}] f", [0], [b**3 - a**3], 1e-10) for a, b in rows]
    together = gp.fit(observations=BINS, seed=0)
    np.testing.assert_allclose(together.predict(GRID).mean, 3 * GRID**2, atol=2e-3)
    np.testing.assert_allclose(
        together.predict(GRID).std, gp.fit(observations=apart, seed=0).predict(GRID).std, rtol=0.02
    )
    together.save(tmp_path / "bins.cgp")
    np.testing.assert_array_equal(cgp.load(tmp_path / "bins.cgp").predict(GRID).mean, together.predict(GRID).mean)


def test_symbols_and_points_work_together_and_are_plotted():
    gains, slopes = 1 + GRID, cgp.Observation("D[x] f(at)", None, [1.0], 1e-8, {"at": 0.0, "unused": 3})
    scaled = cgp.Observation("gain*f + gain", GRID, gains * np.exp(GRID) + gains, symbols={"gain": gains})
    posterior = cgp.GP("f >= 0").fit(observations=[slopes, scaled], seed=0)
    np.testing.assert_allclose(posterior.predict(GRID).mean, np.exp(GRID), atol=5e-3)
    predicted, measured = cgp.plot.observations(posterior).axes[1].lines
    np.testing.assert_allclose(predicted.get_ydata(), measured.get_ydata(), atol=0.01)


@pytest.mark.parametrize("scales", ["linear", {"x": "log"}])
def test_rays_on_a_lattice_have_the_covariance_of_their_own_quadrature(scales):
    rng = np.random.default_rng(0)
    ends = dict(zip(["ax", "ay", "bx", "by"], rng.uniform(1, 3, (4, 120)), strict=True))
    rays = cgp.Observation(f"{RAY} - 0.5*f(ax, ay)", None, rng.random(120), 0.1, ends)
    gp = cgp.GP(kernel=cgp.Matern52(1.0, 1.0), domain={"x": (1, 3), "y": (1, 3)}, noise_variance=0.1, scales=scales)
    posterior = gp.fit([[1, 1], [3, 3]], [0, 1], observations=rays, seed=0)
    problem, kernel = assemble(posterior._specification), posterior._process.central.theta.kernel
    quick = problem.stencil(problem.data, kernel)
    plain, weights = attrs.evolve(quick, shared=()), rng.random((122, 122))
    assert 2 * len(quick.shared[0].nodes) < plain.node_counts.sum()
    covariance = blocks.block(kernel, quick, quick)
    np.testing.assert_allclose(covariance, blocks.block(kernel, plain, plain), atol=5e-5)
    np.testing.assert_allclose(blocks.variances(kernel, quick), covariance.diagonal(), atol=1e-12)
    gradients = [blocks.block_gradient(kernel, each, weights) for each in (quick, plain)]
    np.testing.assert_allclose(*gradients, rtol=1e-4)


def test_a_blur_is_undone():
    centres = np.linspace(0, 1, 40)
    blurred = np.sin(9 * centres) * 0.05 * np.sqrt(np.pi) * np.exp(-((9 * 0.05) ** 2) / 4)
    noisy = blurred + 1e-3 * np.random.default_rng(0).standard_normal(40)
    text = "Int[s=-0.3..0.3](exp(-(s/0.05)^2)*f(centre - s))"
    seen = cgp.Observation(text, None, noisy, symbols={"centre": centres})
    found = cgp.GP(domain=UNIT).fit(observations=seen, seed=0).predict(GRID)
    assert np.all(np.abs(found.mean - np.sin(9 * GRID)) < 3.5 * found.std)
    assert found.std.mean() < 0.03


@pytest.mark.parametrize(
    ("text", "symbols", "words"),
    [
        ("Int[s=0..x] f(s)", None, "depends on the input 'x'"),
        ("f(a)", {"a": [1, 2, 3]}, "one value for each of the 2"),
        ("f(a)", {"a": [1, np.nan]}, "NaN"),
        ("f(a)", [1, 2], "a mapping"),
        ("f(a)", {"b": [0, 1]}, "Unknown name 'a'"),
        ("x*f(0)", {"x": [0, 1]}, "name of an input"),
        ("f(0)/a", {"a": [0, 1]}, "not finite"),
    ],
)
def test_bad_rows_are_refused(text, symbols, words):
    with pytest.raises(cgp.CGPError, match=words):
        cgp.GP(domain=UNIT).fit(observations=cgp.Observation(text, None, [1, 2], symbols=symbols))
