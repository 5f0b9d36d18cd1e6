# Runs rjescope and watches it, since Lua can neither write to and read from one child nor time out.
# The plugin reads our standard output. It writes to a FIFO, first the program's path.
exec </dev/null 2>/dev/null

# Control-C ends a live capture, whose last frames are still to be dissected.
trap '' INT

folder=$(mktemp -d "${TMPDIR:-/tmp}/rjescope.XXXXXX") && mkfifo "$folder/requests" || {
    rmdir "$folder"
    echo "failed has no FIFO, since none can be made in the folder for temporary files"
    exit
}
exec 3>>"$folder/beats" 4<"$folder/beats"
printf 'fifo %s\n' "$folder/requests"

(
    exec <"$folder/requests"
    rm -r "$folder"
    IFS= read -r program
    exec "$program" wireshark --answer 2>&3
) &
child=$!

# While it is well, rjescope writes line breaks to its standard error.
(
    trap 'kill $timer; wait; exit' TERM
    silent_seconds=0
    while [ $silent_seconds -lt 10 ]; do
        sleep 1 &
        timer=$!
        wait $timer

        silent_seconds=$((silent_seconds + 1))
        while read -r beat <&4; do silent_seconds=0; done
    done

    trap '' PIPE
    echo "failed has hung, and was stopped"
    kill -KILL $child
) &
watchdog=$!

wait $child
status=$?
kill $watchdog
wait
rm -rf "$folder"

case $status in
    126) echo "failed cannot be run" ;;
    127) echo "failed was not found" ;;
    *) echo "failed has ended with status $status" ;;
esac
