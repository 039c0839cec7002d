"""Elliptical slice sampling under linear constraints (Gessner, Kanjilal and Hennig 2020)."""

import cgp
from cgp_elliptical_slice.sampler import EllipticalSlice

__all__ = ["EllipticalSlice"]


@cgp.hookimpl
def cgp_samplers() -> dict[str, cgp.Sampler]:
    return {"elliptical_slice": EllipticalSlice()}
