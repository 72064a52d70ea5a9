# shellcheck shell=bash
# What the job scripts share. They set JOBS to this directory first.

# shellcheck source=jobs/site.sh
source "$JOBS/site.sh"
read -ra launcher <<<"$HPCSDP_LAUNCHER"

# An array's last task has the id of the whole array, so name the task.
job=$SLURM_JOB_ID
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID; fi

# Runs `hpcsdp ARGS...` until it ends or its time is nearly up, and in that case requeues the job.
until_done() {
    local left limit=() ranks status=0 restarts=${SLURM_RESTART_COUNT:-0}
    left=$(squeue --noheader --jobs "$job" --format %L) || true
    if [[ $left =~ ^[0-9:-]+$ ]]; then limit=(--walltime "$left"); fi

    # A later --walltime wins, so the user's goes after ours.
    "${launcher[@]}" -n "$SLURM_NTASKS" "$HPCSDP_PYTHON" -m hpcsdp "$1" "${limit[@]}" "${@:2}" &
    ranks=$!
    # SLURM warns this shell, and the launcher passes the warning on. Each signal interrupts `wait`.
    trap 'signalled=1; kill -USR1 "$ranks" 2>/dev/null || true' USR1
    local signalled=1
    while ((signalled)); do
        signalled=0 status=0
        wait "$ranks" || status=$?
    done

    if ((status != 75)); then return "$status"; fi
    if ((restarts >= HPCSDP_MAX_REQUEUES)); then
        echo "Not finished after $restarts requeues. The checkpoint is saved: submit the job again." >&2
        return 75
    fi
    echo "Requeueing job $job: restart $((restarts + 1)) of at most $HPCSDP_MAX_REQUEUES." >&2
    scontrol requeue "$job"
}
