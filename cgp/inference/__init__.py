"""Hyperparameters, and whether the data and the constraints can both be true."""
