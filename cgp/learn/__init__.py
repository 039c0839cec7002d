"""The second stage: the scales, the noise and the kernel, from the data and the equations."""
