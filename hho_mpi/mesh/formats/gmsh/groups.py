"""The names of Gmsh's physical groups."""

import re

# With Mesh.PartitionOldStyleMsh2 = 0, Gmsh replaces each group by one of these for each partition and each cut.
_SHARE = re.compile(r"_part\{[0-9]+(?P<cut>[0-9,]*)\}_physical\{(?P<tag>-?[0-9]{1,18})\}_dim\{[0-3]\}")


class GroupNames:
    def __init__(self, names: dict[tuple[int, int], str]) -> None:
        shares = {group: share for group, name in names.items() if (share := _SHARE.fullmatch(name))}
        self.named = {group: name for group, name in names.items() if group not in shares}
        self._originals = {group: 0 if share["cut"] else abs(int(share["tag"])) for group, share in shares.items()}
        self._taken = {(dimension, name) for (dimension, _), name in self.named.items()}

    def of(self, dimension: int, tag: int) -> str | None:
        """None for no group. The sign of a tag only gives an orientation, and a group with no name goes by number."""
        tag = self._originals.get((dimension, abs(tag)), abs(tag))
        if tag == 0:
            return None
        return self.named.get(
            (dimension, tag), f"{tag} (unnamed)" if (dimension, str(tag)) in self._taken else str(tag)
        )
