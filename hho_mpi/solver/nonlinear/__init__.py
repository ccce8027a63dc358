"""From rest to a steady state: Newton, continuation, pseudo-time, and the start from a lower degree."""
