"""Kernels as sympy expressions, and the covariance of any two stencils under them."""
