# What both halves share. They run as root in the guest, and stop at the first command that fails.
set -Eeuo pipefail
[[ $(hostname) == guest && $(cat /proc/cmdline) == *half=* ]] || { echo "This runs only in the guest: make deploy-test" >&2; exit 2; }
cd /root/checkout
here=$PWD/tests/deploy/guest
trap 'echo "FAILED at line $LINENO of ${BASH_SOURCE[0]##*/}: $BASH_COMMAND"; journalctl --no-pager -n 40; explain' ERR

touch /root/sent

step() { echo "== $* (at $SECONDS s)"; }

# documented TEXT: the shell block of docs/deployment.md that holds TEXT.
documented() {
    awk -v text="$1" '/^```/ { if (index(block, text)) { printf "%s", block; found = 1; exit } block = ""; inside = /sh$/; next }
        inside { block = block $0 "\n" } END { exit !found }' docs/deployment.md
}

follow() { bash -euxo pipefail -c "${1:?no such block in docs/deployment.md}"; }

# within SECONDS COMMAND...: waits for the command to succeed.
within() {
    local end=$((SECONDS + $1))
    until "${@:2}" >/dev/null 2>&1; do
        ((SECONDS < end)) || { echo "Not within $1 s: ${*:2}"; return 1; }
        sleep 3
    done
}

is() { [[ $("${@:2}") == "$1" ]]; }
fails() { ! "$@"; } # a bare `!` would not stop the script
has() { [[ $("${@:2}") == *"$1"* ]]; }
ready() { curl -fsS localhost:9464/readyz; }
messages() { find "$spool/messages" -name '*.json' | wc -l; }
latest_is_newest() { cmp "$spool"/latest/*.json "$(find "$spool/messages" -name '*.json' | sort | tail -n 1)"; }

# The name of the oldest simulated volume that has not been used.
take_volume() { comm -23 <(ls /root/volumes) <(sort /root/sent) | sed -n 1p | tee -a /root/sent; }

# published COUNT [SECONDS]: the spool comes to hold COUNT messages, and the latest has the simulated height.
published() {
    within "${2:-240}" is "$1" messages
    within 30 latest_is_newest
    python3 - "$spool"/latest/*.json <<'END'
import json, pathlib, sys
message = json.loads(pathlib.Path(sys.argv[1]).read_text())
print(message["status"], message["flh_m"], "m")
assert message["status"] == "detected" and abs(message["flh_m"] - 2000) < 200
END
}

# deliver COUNT: an ordinary user writes a volume into the input, and it is published.
deliver() {
    local volume
    volume=$(take_volume)
    runuser -u sender -- sh -c "cat >$input/$volume" <"/root/volumes/$volume"
    published "$1"
}

consume() {
    step "A consumer in the group reads and deletes the messages; an outsider cannot delete them"
    local before
    before=$(messages)
    fails runuser -u nobody -- rm -f "$spool"/messages/*.json
    is "$before" messages
    runuser -u consumer -- sh -ec "grep -l detected $spool/messages/*.json; rm $spool/messages/*.json"
    is 0 messages
}

# The half starts again after the boot, and finds this file.
rebooted=/root/rebooted
restart_guest() {
    step "Reboot"
    touch $rebooted
    systemctl reboot
    sleep infinity
}
