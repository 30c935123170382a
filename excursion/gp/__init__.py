"""Gaussian processes: kernels, conditioning, fitting and the model check."""
