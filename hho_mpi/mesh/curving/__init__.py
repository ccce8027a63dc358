"""Bending a mesh's walls onto shapes, and keeping the cells beside them whole.

Every rank holds the whole boundary, and only its own cells. The walls' moves are found on the boundary, and a move
inside the fluid is a function of position, so the result does not depend on the partition.
"""
