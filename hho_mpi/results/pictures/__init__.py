"""The flow drawn in a plane."""
