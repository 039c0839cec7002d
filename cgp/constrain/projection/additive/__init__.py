"""Projection for an additive kernel: each term of a draw is a spline in its own few inputs."""
