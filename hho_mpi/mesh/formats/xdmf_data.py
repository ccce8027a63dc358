"""The arrays of an XDMF file, inline or in HDF5."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from hho_mpi.errors import MeshError
from hho_mpi.mesh.formats.isolation import allow_time_for
from hho_mpi.mesh.formats.records import check_listed
from hho_mpi.mesh.formats.source import (
    damaged,
    expansion_limit,
    integers,
    reals,
)
from hho_mpi.numerics.arrays import Array

USE_VTU = "Export the mesh as .vtu, from ParaView for one."


class Data:
    """The arrays that DataItem elements stand for."""

    def __init__(self, root: Element, folder: Path) -> None:
        self._root = root
        self._folder = folder

    def item(self, parent: Element) -> Element:
        item = parent.find("DataItem")
        if item is not None and (reference := item.get("Reference")):
            target = (item.text or "") if reference == "XML" else reference
            try:
                item = self._root.find(target.strip().replace("/Xdmf", ".", 1))
            except (SyntaxError, KeyError, TypeError):
                item = None
        if item is None:
            raise damaged(f"a <{parent.tag}> has no data")
        return item

    def read(self, parent: Element, real: bool = False) -> Array:
        item = self.item(parent)
        storage, text = item.get("Format", "XML").upper(), item.text or ""
        if storage not in ("XML", "HDF") or len(item):
            raise MeshError(f"its <{parent.tag}> is stored neither inline nor as one HDF5 array. {USE_VTU}")
        values = self._dataset(text) if storage == "HDF" else (reals if real else integers)(text.encode())
        announced = math.prod(integers(item.get("Dimensions", str(values.size)).encode())[:4].tolist())
        check_listed(announced, values.size, f"numbers in a <{parent.tag}>")
        if not real and values.dtype.kind == "f":
            raise damaged(f"a <{parent.tag}> holds numbers that are not whole")
        return values.ravel() if real else values.ravel().astype(np.int64)

    def _dataset(self, address: str) -> Array:
        import h5py

        file_name, _, name = address.strip().rpartition(":")
        path = self._folder / file_name
        if not path.is_file():
            raise MeshError(f"its data file {file_name!r} is missing. Keep it beside the XDMF file.")
        allow_time_for(path.stat().st_size)
        try:
            with path.open("rb") as stream, h5py.File(stream, "r") as file:  # so that HDF5 takes no locks
                dataset = file[name]
                if dataset.dtype.kind not in "iuf" or dataset.nbytes > expansion_limit(path.stat().st_size):
                    raise damaged(f"{name!r} in {file_name} is no array of numbers that this file can hold")
                return np.asarray(dataset[()])
        except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
            raise damaged(f"{name!r} cannot be read from {file_name} ({error})") from None
