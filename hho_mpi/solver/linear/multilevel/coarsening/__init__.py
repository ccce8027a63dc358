"""From a level to a coarser one: by lowering the degree, by moving it onto fewer ranks, or by merging cells."""
