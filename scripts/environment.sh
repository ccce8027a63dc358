# shellcheck shell=bash
# Sourced by the scripts that start MPI, once .venv is there.

venv=${HHO_VENV:-.venv}
[[ $venv == /* ]] || venv=${root:?}/$venv

# Open MPI 4 and 5 need consent to run as root, and to start more ranks than there are cores.
# Unlike its options, these variables do no harm under another MPI.
export OMPI_ALLOW_RUN_AS_ROOT="${OMPI_ALLOW_RUN_AS_ROOT:-1}"
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="${OMPI_ALLOW_RUN_AS_ROOT_CONFIRM:-1}"
export OMPI_MCA_rmaps_base_oversubscribe="${OMPI_MCA_rmaps_base_oversubscribe:-1}"
export PRTE_MCA_rmaps_default_mapping_policy="${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}"

# The mpiexec that came with petsc4py goes before any other.
if [[ -s $venv/mpi-folder ]]; then
    PATH="$(<"$venv/mpi-folder"):$PATH"
fi
