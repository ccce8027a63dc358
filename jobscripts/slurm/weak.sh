#!/usr/bin/env bash
# Submit a weak-scaling study to Slurm, a job for each number of ranks. The same command again submits the unfinished.
#   jobscripts/slurm/weak.sh cavity3d --mesh cartesian:24x24x24 --ranks 32,256,2048 --output results/weak
set -euo pipefail
# shellcheck source=jobscripts/common.sh
source "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../common.sh"

study slurm weak "$@"
