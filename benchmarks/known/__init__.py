"""Flows whose results are known, for the benchmarks of the error estimates and of refinement."""
