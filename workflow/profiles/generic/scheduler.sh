# All that depends on the scheduler. Each one defines:
#   submit SCRIPT    queue it with $name, $threads, $mem_mb, $minutes and $log; print the job's id
#   is_queued ID     succeed while the job waits or runs
#   cancel ID
# Only slurm is tested. Names of resources and parallel environments vary by site: check yours.

case "${SBCFLOW_SCHEDULER:-}" in
pbs)
    submit() {
        qsub -V -N "$name" -j oe -o "$log" -l "select=1:ncpus=$threads:mem=${mem_mb}mb" \
            -l "walltime=$((minutes * 60))" "$1"
    }
    is_queued() { qstat "$1" >/dev/null; }
    cancel() { qdel "$1"; }
    ;;
sge)
    submit() {
        qsub -terse -V -S /bin/sh -N "$name" -j y -o "$log" -pe smp "$threads" \
            -l "h_vmem=$((mem_mb / threads))M,h_rt=$((minutes * 60))" "$1"
    }
    is_queued() { qstat -j "$1" >/dev/null; }
    cancel() { qdel "$1"; }
    ;;
lsf)
    submit() {
        bsub -J "$name" -o "$log" -n "$threads" -W "$minutes" -M "${mem_mb}MB" \
            -R "span[hosts=1] rusage[mem=${mem_mb}MB]" <"$1" | sed -n 's/^Job <\([0-9]*\)>.*/\1/p'
    }
    is_queued() { bjobs -noheader -o stat "$1" | grep -qE 'PEND|PROV|WAIT|RUN|SUSP'; }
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
