"""Multiplicative Schwarz: its patches, their factors, and the order in which the ranks solve for them."""
