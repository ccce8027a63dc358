"""From rest to a steady state: Newton, continuation in the viscosity, and the fall-backs for where they fail."""
