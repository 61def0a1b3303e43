#!/bin/sh
# Queue one of Snakemake's job scripts, wrapped so that it leaves its exit status in a file.
set -eu
. "$(dirname "$0")/scheduler.sh"
jobscript=$1

# The last value of a key in the script's line of JSON, so that a rule's params cannot shadow it.
property() {
    value=$(sed -n "/^# properties = /s/.*\"$1\": \([0-9][0-9]*\).*/\1/p" "$jobscript")
    echo "${value:-$2}"
}
quoted() { printf "'%s'" "$(printf %s "$1" | sed "s/'/'\\\\''/g")"; }

name=$(basename "$jobscript" .sh)
threads=$(property threads 1)
mem_mb=$(property mem_mb 2000)
minutes=$(property runtime 60)

mkdir -p "$attempts"
attempt=$(mktemp -d "$attempts/$name.XXXXXX")
log="$attempt/log"
cat >"$attempt/job.sh" <<END
#!/bin/sh
sh $(quoted "$jobscript")
echo \$? >$(quoted "$attempt/exit")
END

id=$(submit "$attempt/job.sh" 2>"$attempt/said") || id=
if [ -z "$id" ]; then
    # Snakemake reports only what a refused submission printed on standard output.
    cat "$attempt/said"
    rm -r "$attempt"
    exit 1
fi
cat "$attempt/said" >&2
echo "$id/$(basename "$attempt")"
