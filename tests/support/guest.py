"""A throwaway Debian machine under qemu's software emulation, with its own kernel, udev and systemd, and no network device.

Its disk is made once, in build/guest, and is never written: each run starts from the same bare system.
"""

import base64
import os
import shutil
import socket
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from support.packages import ROOT, run
from support.rig import require, wait_for

CACHE = ROOT / "build/guest"
INCLUDED = "systemd-sysv,udev,dbus,kmod,sudo,python3,mosquitto,linux-image-amd64,initramfs-tools,zstd"
COMMAND_S = 900
# Runs each line that comes on the second serial port, and answers with its status and output. Both are in base64.
SHELL = """#!/bin/bash
exec <>/dev/ttyS1 >&0
stty raw -echo
echo ready
while read -r line; do
    bash -eo pipefail -c "$(base64 -d <<<"$line")" </dev/null >/run/output 2>&1
    echo "$? $(base64 -w0 /run/output)"
done
"""
SHELL_UNIT = "[Unit]\nAfter=multi-user.target\n[Service]\nExecStart=/usr/local/sbin/test-shell\n"


def bare_disk():
    """This machine's own release of Debian, so that the packages fit its Python."""
    disk, root = CACHE / "disk.img", CACHE / "root"
    if disk.exists():
        return disk
    release = dict(line.split("=", 1) for line in Path("/etc/os-release").read_text().splitlines() if "=" in line)
    if release["ID"] != "debian" or os.geteuid() != 0:
        pytest.skip("making the guest's disk needs root, on Debian")
    debootstrap, mke2fs = require("debootstrap"), require("mke2fs")
    if not (root / "vmlinuz").exists() or (root / "debootstrap").exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        run(debootstrap, "--variant=minbase", f"--include={INCLUDED}", release["VERSION_CODENAME"], root)
    (root / "usr/local/sbin/test-shell").write_text(SHELL)
    (root / "usr/local/sbin/test-shell").chmod(0o755)
    (root / "etc/systemd/system/test-shell.service").write_text(SHELL_UNIT)
    (root / "etc/hostname").write_text("guest\n")
    (root / "etc/hosts").write_text("127.0.0.1 localhost guest east.example.org\n")
    for name in ("vmlinuz", "initrd.img"):
        shutil.copy(root / name, CACHE / name)
    run(mke2fs, "-qF", "-t", "ext4", "-d", root, CACHE / "disk.part", "4G")
    return (CACHE / "disk.part").rename(disk)


class Guest:
    """It runs until the rig closes. The files of the folder `carried` are in its /mnt."""

    def __init__(self, rig, carried):
        qemu, folder = require("qemu-system-x86_64"), rig.folder
        disk = bare_disk()
        run(require("mke2fs"), "-qF", "-t", "ext4", "-d", carried, folder / "carried.img", "4G")
        options = [
            "-accel tcg -cpu Nehalem -m 2048 -nodefaults -nic none -display none -snapshot",
            f"-kernel {CACHE}/vmlinuz -initrd {CACHE}/initrd.img",
            f"-drive file={disk},format=raw,if=virtio -drive file=carried.img,format=raw,if=virtio",
            "-serial file:console.log -serial unix:shell,server=on,wait=off",
            "-monitor unix:monitor,server=on,wait=off -device qemu-xhci",
            "-chardev socket,id=adapter,path=adapter,server=on,wait=off",
        ]
        kernel = "root=/dev/vda rw console=ttyS0 quiet mitigations=off systemd.wants=test-shell.service"
        machine = rig.run("qemu", qemu, *" ".join(options).split(), "-append", kernel, cwd=folder)
        wait_for(lambda: (folder / "monitor").exists() or machine.popen.poll() is not None, "qemu")
        assert machine.popen.poll() is None, machine.log
        self._shell, self._monitor, self._adapter = (
            rig.enter_context(_connect(folder / name)) for name in ("shell", "monitor", "adapter")
        )
        self._replies = rig.enter_context(self._shell.makefile("rb"))
        for connection in (self._monitor, self._adapter):
            threading.Thread(target=_discard, args=[connection], daemon=True).start()
        self._wait_for_boot()

    def _wait_for_boot(self):
        while b"ready" not in (line := self._replies.readline()):
            assert line, "the guest has gone"
        self.run("mount -o ro /dev/vdb /mnt")

    def run(self, command, check=True):
        """What this shell command prints, as root."""
        self._shell.sendall(base64.b64encode(command.encode()) + b"\n")
        status, _, output = self._replies.readline().partition(b" ")
        text = base64.b64decode(output).decode(errors="replace")
        print(f"$ {command}\n{text}", flush=True)
        assert not check or status == b"0", f"{command}\n{text}"
        return text.strip()

    def reboot(self):
        self._shell.sendall(base64.b64encode(b"systemctl reboot") + b"\n")
        self._wait_for_boot()

    def plug_in(self):
        """Add qemu's FTDI adapter, which the guest's own ftdi_sio drives."""
        self._monitor.sendall(b"device_add usb-serial,id=ftdi,chardev=adapter,serial=A10K,always-plugged=on\n")

    def unplug(self):
        self._monitor.sendall(b"device_del ftdi\n")

    def send(self, data):
        """Bytes from the device on the adapter."""
        self._adapter.sendall(data)


def _connect(path):
    wait_for(path.exists, path.name)
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(COMMAND_S)
    connection.connect(str(path))
    return connection


def _discard(connection):
    """A terminal echoes until it is made raw, and qemu halts the whole guest if nobody takes those bytes."""
    connection.settimeout(None)
    with suppress(OSError):
        while connection.recv(4096):
            pass
