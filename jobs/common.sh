# shellcheck shell=bash
# What the job scripts share. They set JOBS to this directory first, and note any warning in `warned`.

# shellcheck source=jobs/site.sh
source "$JOBS/site.sh"
: "${warned:=0}"
read -ra launcher <<<"$HPCSDP_LAUNCHER"

# Intel MPI's mpirun is a shell script, which a warning would kill. The mpiexec beside it passes the warning on.
if program=$(command -v "${launcher[0]}") && [[ ${program##*/} == mpirun && $(head -c 2 "$program") == '#!' ]]; then
    for direct in "${program%/*}/mpiexec.hydra" "${program%/*}/mpiexec"; do
        if [[ -x $direct && $(head -c 2 "$direct") != '#!' ]]; then launcher[0]=$direct; break; fi
    done
fi

# An array's last task has the id of the whole array, so name the task.
job=$SLURM_JOB_ID
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID; fi

requeue() {
    local restarts=${SLURM_RESTART_COUNT:-0}
    if ((restarts >= HPCSDP_MAX_REQUEUES)); then
        echo "Not finished after $restarts requeues. Submit the job again to resume from its checkpoint." >&2
        return 75
    fi
    echo "Requeueing job $job: restart $((restarts + 1)) of at most $HPCSDP_MAX_REQUEUES." >&2
    scontrol requeue "$job"
}

# Runs `hpcsdp ARGS...` until it ends or its time is nearly up, and in that case requeues the job.
until_done() {
    local left limit=() ranks status=0 interrupted=1
    left=$(squeue --noheader --jobs "$job" --format %L) || true
    if [[ $left =~ ^[0-9:-]+$ ]]; then limit=(--walltime "$left"); fi

    # Under a limit of two minutes or less, SLURM may warn at once. Then --walltime alone ends the run, or it would never
    # take a step. A warning with more time left is someone's request.
    if ((warned)) && [[ ! $left =~ ^([01]:[0-9]+|2:00)$ ]]; then requeue; return; fi

    # A later --walltime wins, so the user's goes after ours.
    "${launcher[@]}" -n "$SLURM_NTASKS" "$HPCSDP_PYTHON" -m hpcsdp "$1" "${limit[@]}" "${@:2}" &
    ranks=$!
    # SLURM warns this shell, and the launcher passes the warning on. Each signal interrupts `wait`.
    trap 'warned=1 interrupted=1; kill -USR1 "$ranks" 2>/dev/null || true' USR1
    while ((interrupted)); do
        interrupted=0 status=0
        wait "$ranks" || status=$?
    done

    # A warning can kill a launcher, or ranks that are still starting. So after one, only hpcsdp's own verdicts end the job.
    if ((status == 75 || (warned && status != 0 && status != 2 && status != 3))); then requeue; else return "$status"; fi
}
