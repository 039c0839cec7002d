"""Searches that spread their virtual points over the domain."""

import cgp
from cgp_designs.searches import SpaceFilling, Spread

__all__ = ["SpaceFilling", "Spread"]


@cgp.hookimpl
def cgp_searches() -> dict[str, cgp.Search]:
    return {"space_filling": SpaceFilling(), "spread": Spread()}
