"""Bending a mesh's walls onto shapes, and keeping the cells beside them whole.

A rank holds its own boundary faces and a few rings of their neighbours. The walls' moves are found there, and a move
inside the fluid is a function of position, so the result does not depend on the partition.
"""
