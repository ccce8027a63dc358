"""Files that all ranks write together, and the checkpoint."""
