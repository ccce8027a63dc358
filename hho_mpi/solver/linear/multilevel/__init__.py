"""A multilevel Schwarz cycle for the augmented velocity block. It needs no hierarchy of meshes."""
