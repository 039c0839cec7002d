"""A check for each kind of plugin, and a comparison of samplers.

Each check takes a registered name or an object, and returns or raises `CheckFailed`.
"""

from cgp.testing.comparison import compare_samplers
from cgp.testing.failure import CheckFailed
from cgp.testing.kernels import check_kernel
from cgp.testing.noises import check_noise
from cgp.testing.operators import check_operator
from cgp.testing.samplers import check_sampler
from cgp.testing.searches import check_search

__all__ = [
    "CheckFailed",
    "check_kernel",
    "check_noise",
    "check_operator",
    "check_sampler",
    "check_search",
    "compare_samplers",
]
