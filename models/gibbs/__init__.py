"""The kernels of the Gibbs sampler: arrays in, arrays out, no PyMC."""
