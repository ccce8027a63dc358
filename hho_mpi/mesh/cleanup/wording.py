"""Counts and places, worded alike in every note and error."""

from hho_mpi.numerics.arrays import Floats


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def place(point: Floats) -> str:
    return "(" + ", ".join(f"{coordinate + 0.0:.8g}" for coordinate in point) + ")"


def cell_at(cell: int, point: Floats, count: int = 1) -> str:
    """The first of `count` cells that have the same fault."""
    others = f", like {counted(count - 1, 'other')}," if count > 1 else ""
    return f"cell {cell} (counting from 0) near {place(point)}{others}"
