# shellcheck shell=bash disable=SC2034
# All that is particular to a cluster. Edit this file, or point HHO_SITE at a copy of it.
# It is read when a job is submitted, and again when the job starts. $root is the checkout.

ACCOUNT=""           # the project to charge; empty for your default
QUEUE=""             # Slurm's partition or PBS's queue; empty for the default
RANKS_PER_NODE=32    # at most a node's physical cores
MINUTES=${HHO_MINUTES:-60} # the time limit of each job
WARNING_SECONDS=300  # a checkpoint is asked for this long before the limit: allow for a Newton step and the writing

PYTHON=${root:?}/.venv/bin/python

# More directives, one an entry, as "--constraint=ib" or "-l place=scatter:excl".
# Under Slurm a job asks for all the memory of its nodes, unless a "--mem" or "--mem-per-cpu" stands here.
SLURM_DIRECTIVES=("--exclusive" "--hint=nomultithread")
PBS_DIRECTIVES=("-l place=scatter:excl")

# What starts the ranks, before "-n RANKS". It must pass SIGUSR1 on to them, as srun and mpiexec do.
# `srun --mpi=list` shows the choices: Open MPI takes pmix, and MPICH pmi2.
SLURM_LAUNCHER=(srun --mpi=pmix)
PBS_LAUNCHER=(mpiexec)

# PBS's request for $1 nodes of $2 ranks. Torque wants "nodes=$1:ppn=$2", and no "place" above.
pbs_resources() { echo "select=$1:ncpus=$2:mpiprocs=$2:ompthreads=1"; }

# Make $PYTHON and the launcher work, as with: module load openmpi petsc
load_environment() {
    :
}
