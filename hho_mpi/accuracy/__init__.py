"""How wrong each result may be, and refinement until that is little enough. `docs/accuracy.md` gives the method."""
