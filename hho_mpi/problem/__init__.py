"""A case laid onto a mesh: which condition holds where, the projected data, and whether that is well posed."""
