"""The truncated multivariate normal, and the samplers behind it."""
