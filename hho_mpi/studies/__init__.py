"""Studies made of many runs: convergence, validation against published values, and scaling."""
