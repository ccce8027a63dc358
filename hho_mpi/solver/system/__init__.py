"""The discrete system over all ranks: its unknowns, its residual, and its condensed Jacobian."""
