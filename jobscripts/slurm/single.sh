#!/usr/bin/env bash
# Submit one run to Slurm. The same command again goes on from the run's checkpoint.
#   jobscripts/slurm/single.sh 128 results/cube cavity3d --mesh cartesian:48x48x48
set -euo pipefail
# shellcheck source=jobscripts/common.sh
source "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../common.sh"

directives() {
    local ranks=$1 nodes=$2 ranks_a_node=$3 folder=$4 memory=--mem=0
    [[ ! " ${SLURM_DIRECTIVES[*]:-}" =~ \ --mem(-per-[cg]pu)?[=\ ] ]] || memory=""
    # "B:" signals the batch shell alone, which passes it on: mpiexec's daemons would not survive it.
    printf '#SBATCH %s\n' "--job-name=hho-$ranks" "--nodes=$nodes" "--ntasks=$ranks" "--time=$MINUTES" \
        "--ntasks-per-node=$ranks_a_node" ${memory:+"$memory"} \
        "--signal=B:USR1@$WARNING_SECONDS" "--output=\"${folder//%/%%}/run.log\"" --open-mode=append \
        ${ACCOUNT:+"--account=$ACCOUNT"} ${QUEUE:+"--partition=$QUEUE"} \
        ${SLURM_DIRECTIVES[@]+"${SLURM_DIRECTIVES[@]}"}
}

submit slurm sbatch "$@"
