#!/usr/bin/env bash
# Submit a strong-scaling study to PBS, a job for each number of ranks. The same command again submits the unfinished.
#   jobscripts/pbs/strong.sh cavity3d --mesh cartesian:48x48x48 --ranks 32,256,2048 --output results/strong
set -euo pipefail
# shellcheck source=jobscripts/common.sh
source "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../common.sh"

study pbs strong "$@"
