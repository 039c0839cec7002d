"""The constraint language: text is parsed and interpreted, never evaluated."""
