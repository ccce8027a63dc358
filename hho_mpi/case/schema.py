"""The top level of a case. The keys of each section are declared in `sections/`."""

from dataclasses import dataclass
from typing import Any

from hho_mpi.case import values
from hho_mpi.case.keys import NamedTables, Table, key, keys_of
from hho_mpi.case.sections.accuracy import AccuracySection
from hho_mpi.case.sections.boundary import BoundarySection
from hho_mpi.case.sections.exact import ExactSection
from hho_mpi.case.sections.fluid import FluidSection
from hho_mpi.case.sections.heat import HeatSection, SpeciesSection
from hho_mpi.case.sections.initial import InitialSection
from hho_mpi.case.sections.mesh import MeshSection
from hho_mpi.case.sections.output import OutputSection
from hho_mpi.case.sections.region import RegionSection
from hho_mpi.case.sections.scheme import SchemeSection
from hho_mpi.case.sections.solver import SolverSection
from hho_mpi.case.sections.stability import StabilitySection
from hho_mpi.case.sections.time import TimeSection
from hho_mpi.case.sweep import read_sweep

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class CaseFile:
    """Only its declarations are used. A section whose default is None is None when it is left out."""

    version: int = key(
        values.integer(1, 1_000_000), FORMAT_VERSION, help="The format of the file. A later one is refused."
    )
    parameters: Any = key(
        values.formula,
        None,
        help="A table of fields by name, for use in expressions. Each may use `nu` and the parameters above it.",
    )
    sweep: Any = key(
        read_sweep,
        None,
        help="Dotted keys, each with a list of values. [Every combination is run](case-file.md#sweeps).",
    )
    mesh: MeshSection = key(Table(MeshSection), help="See [Meshes](meshes.md).")
    fluid: FluidSection = key(Table(FluidSection), help="See [Fluids and units](fluids.md).")
    heat: HeatSection | None = key(
        Table(HeatSection), None, help="See [Heat and species](heat.md).", synonyms=("energy", "thermal")
    )
    species: Any = key(NamedTables(SpeciesSection), help="See [Heat and species](heat.md).", synonyms=("scalar",))
    region: Any = key(NamedTables(RegionSection), help="See [Regions](regions.md).", synonyms=("zone", "regions"))
    scheme: SchemeSection = key(Table(SchemeSection), help="See [The method](method.md).")
    boundary: Any = key(
        NamedTables(BoundarySection), help="See [Boundaries](case-file.md#boundaries).", synonyms=("bc",)
    )
    time: TimeSection | None = key(Table(TimeSection), None, help="See [Flows in time](time.md).")
    initial: InitialSection | None = key(Table(InitialSection), None, help="See [The start](time.md#the-start).")
    exact: ExactSection | None = key(Table(ExactSection), None, help="With this table, the run reports its errors.")
    solver: SolverSection = key(Table(SolverSection), help="See [The solver](solver.md).")
    accuracy: AccuracySection = key(Table(AccuracySection), help="See [Accuracy](accuracy.md).")
    stability: StabilitySection = key(Table(StabilitySection), help="See [Stability](stability.md).")
    output: OutputSection = key(Table(OutputSection), help="See [Results](results.md).")


SECTIONS: dict[str, Any] = {
    name: declared.read.section
    for name, declared in keys_of(CaseFile).items()
    if isinstance(declared.read, Table | NamedTables)
}
