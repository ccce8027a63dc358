"""The solvers of a Newton step's condensed system, and the choice between them."""
