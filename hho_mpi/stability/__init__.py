"""Whether a steady flow is stable: its leading modes, where it turns unstable, and what it turns into."""
