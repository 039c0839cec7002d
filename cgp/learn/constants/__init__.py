"""Unknown constants as hyperparameters of p(Y | equations, θ)."""
