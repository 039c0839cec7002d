"""The packages in plugins/, as a user meets them once they are installed."""

import importlib.metadata

import numpy as np
import pytest

import cgp
from cgp.cli import main

ADDITIONS = {
    "cgp-kernels": ("kernel", ["Periodic", "RationalQuadratic", "Linear", "Polynomial"]),
    "cgp-physics": ("operator", ["Heat", "Wave", "Helmholtz", "Advection", "MovingAverage", "Div", "Curl"]),
    "cgp-elliptical-slice": ("sampler", ["elliptical_slice"]),
    "cgp-designs": ("search", ["space_filling", "spread"]),
}
X = np.random.default_rng(0).random((6, 2))

pytestmark = pytest.mark.filterwarnings("ignore::cgp.ConstraintWarning")


def need(package):
    pytest.importorskip(package.replace("-", "_"))


@pytest.fixture
def hide(rediscover, monkeypatch):
    """Takes a package's entry point away, as uninstalling it would."""

    def hide(package):
        kept = [point for point in importlib.metadata.entry_points(group="cgp") if point.dist.name != package]
        monkeypatch.setattr(importlib.metadata, "entry_points", lambda group: kept)
        rediscover()

    return hide


def saved(path, constraint, kernel=None, **options):
    gp = cgp.GP(constraint, kernel or cgp.RBF(1, 1), [(0, 1), (0, 1)], mean=0, noise_variance=0.01)
    posterior = gp.fit(X, X[:, 0], seed=0, hyperparameters="mle", draws=500, candidates=50, **options)
    posterior.save(path)
    assert cgp.load(path).predict(X / 2).mean == pytest.approx(posterior.predict(X / 2).mean)
    return posterior


@pytest.mark.parametrize("package", ADDITIONS)
def test_the_command_lists_what_a_package_adds(capsys, package):
    need(package)
    main(["plugins"])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    kind, names = ADDITIONS[package]
    assert sorted(row[:2] for row in rows if package in row) == [[kind, name] for name in sorted(names)]


@pytest.mark.parametrize("name", ADDITIONS["cgp-kernels"][1])
def test_a_kernel_works_by_name_and_its_model_names_the_package(tmp_path, hide, name):
    need("cgp-kernels")
    posterior = saved(tmp_path / "model.cgp", cgp.Constraint("D[x0] f >= 0", at=[[0.5, 0.5]]), name)
    assert type(posterior.kernel).__name__ == name
    hide("cgp-kernels")
    with pytest.raises(cgp.CGPError, match=f"'{name}': install the package cgp-kernels"):
        cgp.load(tmp_path / "model.cgp")


@pytest.mark.parametrize(
    "operator", ["Heat[x1, 0.1]", "Wave[x1, 2]", "Helmholtz[3]", "Advection[x1, 0.5]", "MovingAverage[x0, 0.2]"]
)
def test_an_operator_works_in_text_and_its_model_names_the_package(tmp_path, hide, operator):
    need("cgp-physics")
    posterior = saved(tmp_path / "model.cgp", cgp.Constraint(f"{operator} f == 0.3", at=[[0.5, 0.5]]))
    assert posterior.predict([[0.5, 0.5]], of=f"{operator} f").mean == pytest.approx([0.3], abs=0.01)
    hide("cgp-physics")
    with pytest.raises(cgp.CGPError, match="install the package cgp-physics"):
        cgp.load(tmp_path / "model.cgp")


@pytest.mark.parametrize(
    ("package", "kind", "name"),
    [(package, kind, name) for package, (kind, names) in list(ADDITIONS.items())[2:] for name in names],
)
def test_a_sampler_or_search_works_by_name_and_its_model_opens_without_it(tmp_path, hide, package, kind, name):
    need(package)
    assert len(saved(tmp_path / "model.cgp", "f >= 0", max_points=3, **{kind: name}).virtual_points[0])
    hide(package)
    assert getattr(cgp.load(tmp_path / "model.cgp").report(), kind) == name
