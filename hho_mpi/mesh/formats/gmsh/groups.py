"""The names of Gmsh's physical groups."""


class GroupNames:
    def __init__(self, names: dict[tuple[int, int], str]) -> None:
        self.named = names
        self._taken = {(dimension, name) for (dimension, _), name in names.items()}

    def of(self, dimension: int, tag: int) -> str:
        """The sign of a tag only gives an orientation. A group with no name goes by its number."""
        number = str(abs(tag))
        fallback = f"{number} (unnamed)" if (dimension, number) in self._taken else number
        return self.named.get((dimension, abs(tag)), fallback)
