"""Polytopal meshes: reading, generating, repairing and distributing them."""
