#!/bin/sh
# Cancel the given jobs, some of which may have ended already.
. "$(dirname "$0")/scheduler.sh"
for job in "$@"; do
    cancel "${job%%/*}" &
done
wait
