"""Measured data in place of a field or a vector: `velocity = { table = "inlet.csv" }`."""
