"""The five hooks. A plugin is a module in the entry-point group `cgp` that implements any of them."""

from collections.abc import Mapping
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("cgp")
hookimpl = pluggy.HookimplMarker("cgp")
"""Marks a function as the implementation of the hook that it is named after."""


@hookspec
def cgp_kernels() -> Mapping[str, Any]:
    """Subclasses of `cgp.Kernel`, by name."""
    raise NotImplementedError


@hookspec
def cgp_operators() -> Mapping[str, Any]:
    """Each `cgp.Operator`, by the name that it has in constraint text."""
    raise NotImplementedError


@hookspec
def cgp_samplers() -> Mapping[str, Any]:
    """Each `cgp.Sampler`, by name."""
    raise NotImplementedError


@hookspec
def cgp_searches() -> Mapping[str, Any]:
    """Each `cgp.Search`, by name."""
    raise NotImplementedError


@hookspec
def cgp_noises() -> Mapping[str, Any]:
    """Subclasses of `cgp.Noise`, by name."""
    raise NotImplementedError
