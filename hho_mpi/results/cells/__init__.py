"""Cutting cells into simplices, and finding the points in them."""
