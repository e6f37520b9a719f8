# The container half: the image alone, then under Compose with Prometheus and Alertmanager.
source "$(dirname "$0")/steps.sh"
input=/data/radar spool=/data/melting-layer

export DOCKER_BUILDKIT=0 # one builder, and so one cache, for both builds

explain() { for name in $(docker ps -aq); do docker logs --tail 30 "$name"; done; }
container() { docker ps -aq --filter ancestor=meltwatch; }
inspect() { docker inspect --format "{{$1}}" "$(container)"; }
log() { docker logs "$(container)" 2>&1; }
named() { awk -v name="$1" '$1 == "image:" && index($2, name) { print $2 }' deploy/compose.yaml; }

stand_in() {
    step "Import what stands in for the base images"
    local build final path='ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin'
    { read -r build; read -r final; } < <(awk '/^FROM/ { print $2 }' Dockerfile)
    docker import --change 'USER 65534' --change 'ENTRYPOINT ["/usr/bin/prometheus"]' \
        /dev/disk/by-id/virtio-monitoring "$(named prom/prometheus)"
    printf 'FROM %s\nENTRYPOINT ["/usr/bin/prometheus-alertmanager"]\n' "$(named prom/prometheus)" |
        docker build --quiet --tag "$(named prom/alertmanager)" -
    docker import --change "$path" /dev/disk/by-id/virtio-slim "$final"
    docker import --change "$path PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels" /dev/disk/by-id/virtio-build "$build"
}

alone() {
    step "Build and run the image, as documented"
    groupadd qpe
    useradd --groups qpe consumer
    useradd sender
    install -d -o sender $input
    follow "$(documented 'docker build' | sed 's/CONSUMERS/qpe/; s/docker run/& --pull=never/')"
    within 300 ready
    deliver 1
    within 120 is healthy inspect .State.Health.Status

    step "Reload"
    docker exec "$(container)" sh -c 'kill -HUP 1'
    within 30 has 'configuration reloaded' log

    step "Kill the daemon"
    pkill -KILL --parent "$(inspect .State.Pid)" --oldest
    within 60 is 1 inspect .RestartCount
    deliver 2
    consume

    step "Stop the container"
    docker stop "$(container)"
    is 0 inspect .State.ExitCode
    docker rm "$(container)"
}

# Before the reboot, while the engine still remembers the checksums of the first build.
composed() {
    step "Start Compose as documented, without Grafana"
    rm $input/* # its state is new, so these would be published again
    follow "$(documented 'docker compose up' | sed 's/docker compose up.*/& meltwatch prometheus alertmanager/; s/docker compose/docker-compose/')"
    deliver 1
    within 120 has '"1"]' curl -fsS 'localhost:9090/api/v1/query?query=meltwatch_ready'
    consume
}

alerted() {
    step "Stop the daemon: the alert reaches a webhook on Alertmanager's loopback"
    local alertmanager
    alertmanager=$(docker inspect --format '{{.State.Pid}}' deploy_alertmanager_1)
    nsenter --net --target "$alertmanager" python3 "$here/../webhook.py" 9095 >/root/notifications &
    docker stop deploy_meltwatch_1
    within 420 grep '"alertname":"MeltwatchDown"' /root/notifications
    cat /root/notifications
}

if [[ ! -e $rebooted ]]; then
    systemctl enable --now docker
    stand_in
    alone
    composed
    restart_guest
fi
within 300 ready
deliver 1 # the deleted message has not come back
alerted
echo PASSED
