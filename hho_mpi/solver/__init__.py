"""The distributed nonlinear solve: numbering, Newton, continuation and the linear solvers."""
