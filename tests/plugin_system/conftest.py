import importlib
import shutil
import sys
import textwrap

import pytest


@pytest.fixture
def rediscover():
    """Makes cgp look for plugins again, and does so once more after the test."""
    from cgp import registry

    def forget():
        importlib.invalidate_caches()
        registry.installed.cache_clear()

    yield forget
    forget()


class Site:
    """A folder on the path that holds real distributions."""

    def __init__(self, folder, rediscover):
        self.folder, self.rediscover, self.modules = folder, rediscover, []

    def install(self, package, source):
        module = package.replace("-", "_")
        self.modules.append(module)
        (self.folder / f"{module}.py").write_text(textwrap.dedent(source))
        info = self.folder / f"{module}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[cgp]\n{module} = {module}\n")
        self.rediscover()

    def offer(self, package, hook, mapping):
        """Install a package with one hook, which returns the source text `mapping`."""
        self.install(package, f"import cgp, numpy as np\n@cgp.hookimpl\ndef {hook}():\n    return {mapping}\n")

    def uninstall(self, package):
        shutil.rmtree(self.folder / f"{package.replace('-', '_')}-1.0.dist-info")
        self.rediscover()


@pytest.fixture
def site(tmp_path, monkeypatch, rediscover):
    site = Site(tmp_path / "site", rediscover)
    site.folder.mkdir()
    monkeypatch.syspath_prepend(site.folder)
    yield site
    for module in site.modules:
        sys.modules.pop(module, None)
