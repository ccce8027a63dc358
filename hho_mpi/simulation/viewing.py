"""A solution as other programs show it: a PyVista grid, and a notebook's HTML."""

from __future__ import annotations

import html
from base64 import b64encode
from typing import Any

import numpy as np

from hho_mpi.case import Case
from hho_mpi.errors import InstallationError
from hho_mpi.results.fields.subdivision import Subdivision
from hho_mpi.results.flow import Flow
from hho_mpi.results.pictures.scene import gather_scene
from hho_mpi.results.quantities.lines import profile_along
from hho_mpi.runtime.parallel import collective_errors
from hho_mpi.simulation.log import closing_tables
from hho_mpi.simulation.saving import notice


def pyvista_grid(flow: Flow) -> Any:
    """Collective; every rank gets the whole of it."""
    with collective_errors(flow.part.comm):
        try:
            import pyvista
        except ImportError:
            raise InstallationError("to_pyvista needs PyVista; install it with: pip install pyvista") from None
    subdivision = Subdivision(flow)
    arrays = {name: np.empty(table.shape, table.dtype) for name, table in subdivision.tables.items()}
    for rows in flow.part.comm.allgather(list(subdivision.rows())):
        for name, first, values in rows:
            arrays[name][first : first + len(values)] = values
    kind = pyvista.CellType.TRIANGLE if flow.part.mesh.dimension == 2 else pyvista.CellType.TETRA
    grid = pyvista.UnstructuredGrid({kind: arrays.pop("simplices").astype(np.int64)}, arrays.pop("points"))
    grid.point_data.update(arrays)
    grid.set_active_scalars("pressure")
    grid.set_active_vectors("velocity")
    return grid


def notebook_html(heading: str, flow: Flow, case: Case, summary: dict[str, Any]) -> str:
    """The picture needs all the ranks, and a notebook may ask only one: so a parallel solution shows none."""
    parts = [f"<p><b>{html.escape(heading)}</b></p>"]
    if flow.part.comm.size == 1:
        from hho_mpi.results.pictures.picture import draw

        lines = {name: profile_along(flow, line) for name, line in case.output.lines.items()}
        if scene := gather_scene(flow, case.output, lines):
            image = b64encode(draw(scene, case.name, notice(summary))).decode()
            parts.append(
                f'<img alt="The flow" style="max-width: min(100%, 900px)" src="data:image/png;base64,{image}">'
            )
    parts += [f"<p>Warning: {html.escape(warning['message'])}</p>" for warning in summary.get("warnings", ())]
    return "\n".join([*parts, f"<pre>{html.escape(closing_tables(summary))}</pre>"])
