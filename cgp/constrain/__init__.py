"""The fourth stage: make the draws obey, by projection or by truncation."""
