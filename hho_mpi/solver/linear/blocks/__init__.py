"""A distributed matrix of dense blocks, one for each pair of nodes that share a cell, in arrays that kernels read."""
