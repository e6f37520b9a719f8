#!/usr/bin/env bash
# `make deploy-test`: follows docs/deployment.md in an emulated Debian guest that has no network.
set -euo pipefail
cd "$(dirname "$0")/../../.."
work=var/deploy-test

fail() {
    echo "deploy-test: $*" >&2
    exit "${status:-1}"
}

status=2
(($#)) || set -- systemd docker
for half; do
    [[ $half == systemd || $half == docker ]] || fail "$half is neither systemd nor docker"
done
((EUID == 0)) || fail "making the guest needs root"
for program in mmdebstrap mke2fs qemu-system-x86_64; do
    command -v $program >/dev/null || fail "no $program: apt-get install mmdebstrap e2fsprogs qemu-system-x86"
done
status=1

tests/deploy/guest/prepare.sh $work "$@"

for half; do
    run=$work/$half-run
    rm -rf "$run"
    mkdir "$run"
    git ls-files -z --cached --others --exclude-standard |
        tar -cf "$run/files.tar" --transform 's,^,checkout/,S' --ignore-failed-read --null --files-from -
    .venv-dev/bin/meltwatch simulate "$run/volumes" --format odim --flh-m 2000 --volumes 8 \
        --start "$(date -u -d '-2 hours' +%FT%H:00:00Z)" >/dev/null
    tar -rf "$run/files.tar" --remove-files -C "$run" volumes
    cp --sparse=always $work/disk "$run/disk"
    images=()
    [[ $half == systemd ]] || for name in slim build monitoring; do
        images+=(-drive "file=$work/images/$name.tar,format=raw,if=none,readonly=on,id=$name")
        images+=(-device "virtio-blk-pci,drive=$name,serial=$name")
    done
    # With -icount the guest's clock counts its instructions, so a slow or busy host trips none of its timeouts.
    timeout --foreground 4h qemu-system-x86_64 -accel tcg -icount shift=0 -rtc clock=vm -cpu Westmere -smp 1 -m 3G \
        -nodefaults -display none -nic none -device virtio-rng-pci \
        -kernel $work/system/vmlinuz -initrd $work/system/initrd.img \
        -append "root=/dev/vda rw console=ttyS0 mitigations=off half=$half" \
        -drive "file=$run/disk,format=raw,if=none,cache=unsafe,id=root" -device virtio-blk-pci,drive=root \
        -drive "file=$run/files.tar,format=raw,if=none,readonly=on,id=files" -device virtio-blk-pci,drive=files \
        "${images[@]}" \
        -serial "file:$run/console.log" -serial file:/dev/stdout </dev/null | tee "$run/test.log"
    rm "$run/files.tar"
    grep -q "^PASSED" "$run/test.log" || fail "the $half half failed; its logs and disk are in $run"
    rm "$run/disk"
done
