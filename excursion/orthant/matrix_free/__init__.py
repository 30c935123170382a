"""Box probabilities for covariances that are read in blocks and never formed.

In reading order:

- `kernel_matrix`: `KernelMatrix`, the public handle
- `lazy_box`: the choice of a sampler, and the bias that it adds to the error
- `low_rank`: a low-rank factor, with exact draws of the variables near their limits
- `vecchia`: Vecchia's nearest-neighbour approximation, for rough fields
"""
