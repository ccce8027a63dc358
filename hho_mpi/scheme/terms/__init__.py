"""The lines of the weak form that are integrals over cells. Each states its residual and its Jacobian once."""
