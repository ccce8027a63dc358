"""Steady incompressible Navier–Stokes flow by the Hybrid High-Order method, in parallel."""

__version__ = "0.1.0"
