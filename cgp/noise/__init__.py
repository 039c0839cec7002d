"""How readings scatter about f."""
