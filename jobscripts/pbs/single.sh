#!/usr/bin/env bash
# Submit one run to PBS. The same command again goes on from the run's checkpoint.
#   jobscripts/pbs/single.sh 128 results/cube cavity3d --mesh cartesian:48x48x48
set -euo pipefail
# shellcheck source=jobscripts/common.sh
source "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../common.sh"

directives() {
    local ranks=$1 nodes=$2 ranks_a_node=$3 folder=$4 walltime
    printf -v walltime '%02d:%02d:00' $((MINUTES / 60)) $((MINUTES % 60))
    printf '#PBS %s\n' "-N hho-$ranks" "-l $(pbs_resources "$nodes" "$ranks_a_node")" "-l walltime=$walltime" \
        "-S /bin/bash" "-j oe" "-o \"$folder/pbs.log\"" ${ACCOUNT:+"-A $ACCOUNT"} ${QUEUE:+"-q $QUEUE"} \
        ${PBS_DIRECTIVES[@]+"${PBS_DIRECTIVES[@]}"}
}

submit pbs qsub "$@"
