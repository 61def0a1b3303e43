#!/bin/sh
# Print running, success or failed. Needs no accounting database.
set -eu
. "$(dirname "$0")/scheduler.sh"
attempt="$attempts/${1#*/}"
mkdir -p "$attempt"

if [ -s "$attempt/exit" ]; then
    if [ "$(cat "$attempt/exit")" = 0 ]; then
        # PBS and LSF deliver the log there after the script has ended.
        is_queued "${1%%/*}" 2>/dev/null || rm -rf "$attempt" || true
        echo success
    else
        echo failed
    fi
elif is_queued "${1%%/*}" 2>/dev/null; then
    rm -f "$attempt/absent-since"
    echo running
else
    # Killed, unless the file system is late with the exit status or the scheduler is briefly down.
    [ -s "$attempt/absent-since" ] || date +%s >"$attempt/absent-since"
    absent=$(($(date +%s) - $(cat "$attempt/absent-since")))
    if [ "$absent" -ge "${SBCFLOW_GRACE_SECONDS:-60}" ]; then echo failed; else echo running; fi
fi
