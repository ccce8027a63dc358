"""The discrete system that both halves of the solver share: its unknowns, its residual and its Jacobian."""
