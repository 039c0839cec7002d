"""Find kernels, operators, samplers, searches and noise models by name, among the built-ins and the plugins."""

import contextlib
import functools
import importlib
import importlib.metadata
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import pluggy

from cgp import hooks
from cgp.errors import CGPError, PluginError, suggest
from cgp.validation import check_type

DISTRIBUTION = "constrained-gp"
HOOKS = {
    "kernel": "cgp_kernels",
    "operator": "cgp_operators",
    "sampler": "cgp_samplers",
    "search": "cgp_searches",
    "noise": "cgp_noises",
}
# Named and not imported: the built-ins sit above this module, like any other plugin.
BUILT_INS = (
    "cgp.kernels.builtin",
    "cgp.operators.builtin",
    "cgp.sampling.builtin",
    "cgp.searches",
    "cgp.noise.builtin",
)


@attrs.frozen
class Entry:
    """One thing that a package registers."""

    kind: str
    name: str
    package: str
    implementation: Any


@attrs.frozen
class Registry:
    """Everything that is registered, and a sentence on each plugin that failed to load."""

    entries: tuple[Entry, ...]
    failures: tuple[str, ...]

    def names(self, kind: str) -> list[str]:
        """The registered names of one kind."""
        return [entry.name for entry in self.entries if entry.kind == kind]

    def find(self, kind: str, name: str) -> Entry:
        """The only entry of that kind and name."""
        found = [entry for entry in self.entries if (entry.kind, entry.name) == (kind, name)]
        if len(found) > 1:
            packages = " and ".join(entry.package for entry in found)
            raise PluginError(f"The {kind} {name!r} is registered more than once, by {packages}: uninstall one.")
        if not found:
            raise PluginError(f"Unknown {kind} {name!r}.{suggest(name, self.names(kind))}{self.failure_note()}")
        return found[0]

    def failure_note(self) -> str:
        """The failures, to append to a message about a name that one of them might have supplied."""
        return "".join(f" {failure}" for failure in self.failures)


@functools.cache
def installed() -> Registry:
    """Load every plugin, once. One that fails is recorded and leaves the others working."""
    entries: list[Entry] = []
    failures = []
    for module in BUILT_INS:
        entries += _entries(importlib.import_module(module), DISTRIBUTION)
    for point in importlib.metadata.entry_points(group="cgp"):
        package = point.dist.name if point.dist else point.name
        try:
            entries += _entries(point.load(), package)
        except (Exception, SystemExit) as error:
            failures.append(f"The plugin {point.name} of the package {package} failed to load: {error!r}.")
    return Registry(tuple(entries), tuple(failures))


def _entries(plugin: object, package: str) -> list[Entry]:
    manager = pluggy.PluginManager("cgp")
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    entries = []
    for kind, hook in HOOKS.items():
        for offered in getattr(manager.hook, hook)():
            check_type(f"The result of {hook}", offered, Mapping[str, Any])
            for name, implementation in offered.items():
                if not callable(implementation):
                    raise PluginError(f"its {kind} {name!r} is not callable")
                entries.append(Entry(kind, name, package, implementation))
    if not manager.get_hookcallers(plugin):
        raise PluginError("it has no function that is marked with @cgp.hookimpl")
    return entries


def resolve(kind: str, choice: Any) -> Entry:
    """The entry for a registered name, or for an object that the user passed directly."""
    if isinstance(choice, str):
        return installed().find(kind, choice)
    return Entry(kind, getattr(choice, "__name__", type(choice).__name__), "", choice)


@contextlib.contextmanager
def blame(entry: Entry) -> Iterator[None]:
    """Name the plugin in any accident that happens while it runs."""
    try:
        yield
    except CGPError:
        raise
    except Exception as error:
        raise misbehaved(entry, f"failed with {error!r}") from error


def misbehaved(entry: Entry, fault: str) -> PluginError:
    """The error for a plugin that broke its protocol."""
    return PluginError(f"{title(entry)} {fault.rstrip('.')}.")


def title(entry: Entry) -> str:
    """The subject of a sentence about a plugin. A kernel comes as an object, so its package is found by its class."""
    owners = (each.package for each in installed().entries if _is_from(entry.implementation, each.implementation))
    package = entry.package or next(owners, "")
    return f"The {entry.kind} {entry.name!r}" + f" from {package}" * bool(package)


def _is_from(given: object, registered: object) -> bool:
    return given is registered or type(given) is registered
