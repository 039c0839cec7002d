"""The default posterior: each unconstrained draw is moved to the nearest function that obeys."""
