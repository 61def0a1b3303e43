# All that depends on the scheduler. Each one defines:
#   submit SCRIPT    queue it with $name, $threads, $mem_mb, $minutes and $log; print the job's id
#   is_queued ID     succeed while the job waits or runs
#   cancel ID
# Only slurm is tested. Names of resources and parallel environments vary by site: check yours.

case "${SBCFLOW_SCHEDULER:-}" in
pbs) # PBS Professional or OpenPBS. Torque spells its resources otherwise.
    submit() {
        # Without -S, the user's login shell would run the script.
        qsub -V -S /bin/sh -N "$name" -j oe -o "$log" \
            -l "select=1:ncpus=$threads:mem=${mem_mb}mb" -l "walltime=$((minutes * 60))" "$1"
    }
    is_queued() { qstat "$1" >/dev/null; }
    cancel() { qdel "$1"; }
    ;;
sge)
    submit() {
        # The name of the parallel environment is the site's, so only a job that needs one asks.
        [ "$threads" -eq 1 ] || set -- -pe smp "$threads" "$1"
        # Memory is per slot. Not h_vmem: it kills for address space that is never used.
        qsub -terse -V -cwd -b n -S /bin/sh -N "$name" -j y -o "$log" \
            -l "mem_free=$(((mem_mb + threads - 1) / threads))M,h_rt=$((minutes * 60))" "$@"
    }
    is_queued() {
        state=$(qstat | awk -v job="$1" '$1 == job { print $5 }')
        # A job in the error state would wait for good.
        case $state in E*) qdel "$1" >/dev/null && return 1 ;; esac
        [ -n "$state" ]
    }
    cancel() { qdel "$1"; }
    ;;
lsf)
    submit() {
        bsub -J "$name" -o "$log" -n "$threads" -W "$minutes" -M "${mem_mb}MB" \
            -R "span[hosts=1] rusage[mem=${mem_mb}MB]" <"$1" | sed -n 's/^Job <\([0-9]*\)>.*/\1/p'
    }
    # UNKWN is a job whose host is out of reach, and which may well be running.
    is_queued() { bjobs -noheader -o stat "$1" | grep -qE 'PEND|PROV|WAIT|RUN|SUSP|UNKWN'; }
    cancel() { bkill "$1"; }
    ;;
slurm)
    submit() {
        sbatch --parsable --job-name="$name" --output="$log" --cpus-per-task="$threads" \
            --mem="$mem_mb" --time="$minutes" "$1" | cut -d ';' -f 1
    }
    is_queued() { squeue --noheader --jobs="$1" --format=%T | grep -qE 'ING$|SUSPENDED|REQUEUE'; }
    cancel() { scancel "$1"; }
    ;;
*)
    echo "Set SBCFLOW_SCHEDULER to pbs, sge, lsf or slurm, or add yours to scheduler.sh." >&2
    exit 2
    ;;
esac

# One folder per attempt. Snakemake knows a job as <scheduler's id>/<folder's name>.
attempts="$PWD/.snakemake/cluster"
