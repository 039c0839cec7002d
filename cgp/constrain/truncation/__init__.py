"""The paper's posterior: the process conditioned on its constraints at virtual points."""
