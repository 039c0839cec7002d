"""The last stage: what holds, and what was not checked."""
