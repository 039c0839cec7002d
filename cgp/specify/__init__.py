"""The first stage: frames, names, the domain and the texts become what is known."""
