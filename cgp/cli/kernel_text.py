"""The text of --kernel."""

from cgp.kernels.text import read_kernel

__all__ = ["read_kernel"]
