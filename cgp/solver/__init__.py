"""The paper's method at given hyperparameters. It knows no kernel, operator, sampler or search by name."""
