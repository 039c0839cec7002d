"""Differential and integral equations: a kernel and points that solve them, and intervals that hold the error."""
