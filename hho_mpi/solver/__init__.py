"""The distributed nonlinear solve: numbering, boundary conditions, Newton and the linear solvers."""
