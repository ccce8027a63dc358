"""The boundary of the domain, and the stress on it."""
