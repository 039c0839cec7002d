"""Linear operators in one normal form, and their expansion into weighted derivatives at points."""
