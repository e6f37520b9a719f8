#!/usr/bin/env bash
# Makes, in the folder $1, what the halves named after it need. Whatever is there and up to date is kept.
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/../../..")
here=$checkout/tests/deploy/guest
python=${PYTHON:-python3}
mkdir -p "$1"
cd "$1"
shift
exec 9>lock && flock 9 # the two halves may be started side by side

# debian TARGET OPTION...: Debian 12, from the mirror and through the proxy that this machine's apt uses.
debian() {
    local mirror proxies
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Codename: bookworm' | sed -n 1p)
    : "${mirror:?apt knows no mirror of Debian 12: run apt-get update}"
    mapfile -t proxies < <(apt-config dump | sed -n 's/^Acquire::https\?::Proxy/--aptopt=&/p')
    mmdebstrap --quiet --mode=root "${proxies[@]}" --dpkgopt='path-exclude=/usr/share/doc/*' \
        --dpkgopt='path-exclude=/usr/share/locale/*' "${@:2}" bookworm "$1" "deb $mirror bookworm main"
}

# The build's requirements and the image's, without meltwatch itself: the guest builds that.
requirements() {
    "$python" - "$checkout/pyproject.toml" <<'END'
import pathlib, sys, tomllib
assert sys.version_info[:2] == (3, 11), "the guest's wheels need PYTHON to be 3.11"
file = tomllib.loads(pathlib.Path(sys.argv[1]).read_text())
project = file["project"]
print(*file["build-system"]["requires"], *project["dependencies"], *project["optional-dependencies"]["grib"], sep="\n")
END
}

make_wheels() {
    "$python" -m venv "$1.venv"
    "$1.venv/bin/pip" wheel --quiet --disable-pip-version-check --wheel-dir "$1" \
        --constraint "$checkout/constraints.txt" --requirement requirements.txt
    rm -r "$1.venv"
}

make_system() {
    local packages=systemd-sysv,udev,dbus,linux-image-cloud-amd64,python3-venv,docker.io,docker-compose,apparmor
    debian "$1" --variant=apt --include="$packages,curl,sudo,procps"
    echo guest >"$1/etc/hostname"
    echo '127.0.0.1 localhost guest' >"$1/etc/hosts"
    : >"$1/etc/resolv.conf"
    printf '[global]\nno-index = true\nfind-links = /wheels\n' >"$1/etc/pip.conf"
    systemctl --quiet --root="$1" disable docker.service docker.socket containerd.service
}

# Compiling the dependencies to bytecode takes many minutes under emulation. So the guest's own Python installs them
# here, at full speed, and the documented lines and the Dockerfile run over the result.
make_venv() {
    cp -al system "$1.root"
    cp -al wheels "$1.root/wheels"
    cp requirements.txt "$1.root/"
    chroot "$1.root" env -i PATH=/usr/bin sh -ec 'python3 -m venv /opt/meltwatch
        /opt/meltwatch/bin/pip install --quiet --no-cache-dir --requirement /requirements.txt'
    mv "$1.root/opt/meltwatch" "$1"
    rm -r "$1.root"
}

make_disk() {
    cp -al system "$1.root"
    cp -al wheels "$1.root/wheels"
    cp -al venv "$1.root/opt/meltwatch"
    cp "$here/deploy-test.service" "$1.root/etc/systemd/system/"
    systemctl --quiet --root="$1.root" enable deploy-test.service
    mke2fs -q -t ext4 -d "$1.root" "$1" 12G >/dev/null
    rm -r "$1.root"
}

# What stands in for the images that the Dockerfile and the Compose file name.
make_images() {
    mkdir "$1"
    # The real slim image has apt, and with it the libstdc++ that numpy's wheel needs.
    debian "$1/root" --variant=apt --include=python3-venv,python-is-python3,passwd
    tar -cf "$1/slim.tar" -C "$1/root" .
    cp -al venv "$1/root/opt/meltwatch"
    mkdir "$1/root/wheels"
    find wheels -size -2048k -name '*.whl' -exec ln {} "$1/root/wheels" \; # enough to build meltwatch's own wheel
    tar -cf "$1/build.tar" -C "$1/root" .
    rm -r "$1/root"
    debian "$1/root" --variant=extract --include=prometheus,prometheus-alertmanager
    install -d -o 65534 -g 65534 "$1/root/prometheus" "$1/root/alertmanager"
    tar -cf "$1/monitoring.tar" -C "$1/root" lib lib64 {,usr/bin/,usr/share/}prometheus {,usr/bin/prometheus-}alertmanager
    rm -r "$1/root"
}

# cached NAME INPUT...: runs make_NAME unless its code and its inputs are those of the last time.
cached() {
    local key
    key=$({ declare -f debian "make_$1"; cat /dev/null "${@:2}"; } | sha256sum)
    [[ -e $1 && -e $1.key && $(<"$1.key") == "$key" ]] && return
    echo "Making $PWD/$1"
    rm -rf --one-file-system "$1" "$1".*
    "make_$1" "$PWD/$1"
    echo "$key" >"$1.key"
}

requirements >requirements.txt
cached system
cached wheels requirements.txt "$checkout/constraints.txt"
cached venv system.key wheels.key
cached disk venv.key "$here/deploy-test.service"
[[ " $* " != *" docker "* ]] || cached images venv.key
