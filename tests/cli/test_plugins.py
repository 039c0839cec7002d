import pytest

import cgp
from cgp import registry


class Smooth(cgp.RBF):
    pass


@pytest.fixture
def install(monkeypatch):
    def add(name="Smooth", failures=()):
        entries = (*registry.installed().entries, registry.Entry("kernel", name, "extra", Smooth))
        monkeypatch.setattr(registry, "installed", lambda: registry.Registry(entries, failures))

    return add


def test_a_failed_plugin_leaves_the_listing_whole(run, install):
    install(failures=("The plugin broken failed to load.",))
    result = run("plugins")
    assert (result.status, result.err) == (0, "Warning: The plugin broken failed to load.\n")
    assert ["kernel", "Smooth", "extra"] in [line.split() for line in result.out.splitlines()]
    assert {"kind": "operator", "name": "D", "package": "constrained-gp"} in run("plugins", "--json").json()


def test_a_name_registered_twice_is_an_error(run, install):
    install("RBF")
    result = run("plugins")
    assert result.status == 2
    assert "constrained-gp and extra" in result.err


def test_a_plugin_kernel_in_a_text(fit, install):
    install()
    assert "Smooth(variance=2" in fit("--kernel", "Smooth(variance=2) + Matern52", "--json").json()["kernel"]
