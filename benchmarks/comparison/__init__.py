"""The parts of benchmarks/peers.py. The two `_flow` scripts run in the peers' own environments."""
