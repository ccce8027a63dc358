#!/usr/bin/env bash
# The body of every job: solve, from the folder's checkpoint if it has one, and save before the time is up.
set -euo pipefail

scheduler=$1 ranks=$2 nodes=$3 seconds_to_warning=$4 folder=$5
shift 5
launched="" timer=""
exec >>"$folder/run.log" 2>&1

# shellcheck disable=SC2317,SC2329  # called by the trap
ask_for_checkpoint() {
    echo "$(date '+%F %T') the time limit is near: asking for a checkpoint"
    [[ -z $launched ]] || kill -USR1 "$launched" 2>/dev/null || true
}
trap ask_for_checkpoint USR1
# The scheduler sends SIGTERM to the ranks too. Ending now would cut their last checkpoint short.
trap : TERM

# shellcheck source=jobscripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

if [[ $scheduler == slurm ]]; then
    launcher=("${SLURM_LAUNCHER[@]}")
    # As srun's --kill-on-bad-exit, whatever the site's launcher. Else a killed rank leaves the others waiting.
    export SLURM_KILL_BAD_EXIT=${SLURM_KILL_BAD_EXIT:-1}
else
    launcher=("${PBS_LAUNCHER[@]}")
    # PBS gives no warning of its own. Short sleeps leave nothing behind when the timer is ended.
    (
        while ((SECONDS < seconds_to_warning)); do sleep 1; done
        kill -USR1 $$
    ) &
    timer=$!
    trap 'kill "$timer" 2>/dev/null || true' EXIT
fi
prepare_environment

# A scaling study reads the files `cores` and `restarted`, to know whether the run's times mean anything.
if cores=$(lscpu --parse=socket,core 2>/dev/null | grep -v '^#' | sort -u | wc -l); then
    echo "$((nodes * cores))" >"$folder/cores"
fi
restart=()
rm -f "$folder/restarted"
checkpoint=$folder/checkpoint.h5
# A job that was killed beside an earlier run's results has left its checkpoint under this name.
[[ ! $folder/checkpoint-new.h5 -nt $checkpoint ]] || checkpoint=$folder/checkpoint-new.h5
if [[ -f $checkpoint ]]; then
    restart=(--restart "$checkpoint")
    touch "$folder/restarted"
fi

echo "$(date '+%F %T') starting $ranks rank(s) on $nodes node(s)${restart[*]:+, from the checkpoint}"
"${launcher[@]}" -n "$ranks" "$PYTHON" -m hho_mpi.run "$@" --output "$folder" ${restart[@]+"${restart[@]}"} &
launched=$!

# A signal ends a wait, but not the run.
while kill -0 "$launched" 2>/dev/null; do wait "$launched" || true; done
status=0
wait "$launched" || status=$?
echo "$(date '+%F %T') ended with status $status"
exit "$status"
