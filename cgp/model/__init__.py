"""The public classes: a model, its posterior, and what comes out of that."""
