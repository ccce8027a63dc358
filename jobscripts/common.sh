# shellcheck shell=bash
# Sourced by every job script: reads the site's settings, and writes and submits jobs.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() { echo "error: $*" >&2; exit 2; }
is_count() { [[ $1 =~ ^[1-9][0-9]{0,8}$ ]]; }

site=${HHO_SITE:-$root/jobscripts/site.sh}
[[ -f $site ]] || fail "there is no site file $site. Correct HHO_SITE, or unset it"
[[ $site == /* ]] || site=$PWD/$site
# shellcheck source=jobscripts/site.sh
source "$site"

# Modules' scripts often read unset variables.
prepare_environment() {
    set +u
    load_environment
    set -u
    command -v "$PYTHON" >/dev/null || fail "there is no $PYTHON. Run scripts/setup, or set PYTHON in $site"
}

# submit SCHEDULER COMMAND RANKS FOLDER [ARGUMENTS]: write FOLDER/job.sh, headed by the caller's `directives`.
submit() {
    local scheduler=$1 command=$2 usage="usage: $0 RANKS FOLDER [arguments of 'hho-mpi run']" setting
    shift 2
    if [[ ${1:-} == -h || ${1:-} == --help ]]; then echo "$usage" && return; fi
    if (($# < 2)) || ! is_count "$1" || [[ $2 == -* ]]; then fail "$usage"; fi
    local ranks=$1 folder=$2
    shift 2
    for setting in RANKS_PER_NODE MINUTES WARNING_SECONDS; do
        is_count "${!setting}" || fail "$setting must be a positive whole number, not '${!setting}'. See $site"
    done
    ((WARNING_SECONDS < 60 * MINUTES)) || fail "WARNING_SECONDS must be within the limit of $MINUTES min. See $site"
    for setting in "$@"; do
        [[ $setting != --output && $setting != --output=* ]] || fail "leave out --output: the results go to $folder"
    done
    command -v "$command" >/dev/null || fail "there is no $command here. Submit from the cluster's login node"
    [[ $folder == /* ]] || folder=$PWD/$folder
    [[ $folder != *[\"\\$'\n']* ]] || fail "a directive cannot name $folder. Avoid quotes and backslashes in it"
    mkdir -p "$folder" || fail "$folder cannot be made"

    local nodes=$(((ranks + RANKS_PER_NODE - 1) / RANKS_PER_NODE))
    {
        echo "#!/usr/bin/env bash"
        directives "$ranks" "$nodes" "$(((ranks + nodes - 1) / nodes))" "$folder"
        printf 'export HHO_SITE=%q\ncd %q || exit 2\nexec' "$site" "$PWD"
        printf ' %q' "$root/jobscripts/solve.sh" "$scheduler" "$ranks" "$nodes" \
            "$((60 * MINUTES - WARNING_SECONDS))" "$folder" "$@"
        echo
    } >"$folder/job.sh"
    "$command" "$folder/job.sh"
}

# study SCHEDULER KIND [ARGUMENTS]: one job for each number of ranks.
study() {
    prepare_environment
    exec "$PYTHON" -m hho_mpi scaling "$2" --submit "$root/jobscripts/$1/single.sh" "${@:3}"
}
