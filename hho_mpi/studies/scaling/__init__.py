"""Strong and weak scaling: plan the runs, start them, gather what they measured, and project it."""
