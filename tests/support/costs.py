"""What a running agent costs, by the kernel's counts and not by its own: bytes on its link, and on its card."""

import re
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import psutil

from support.rig import require

SEGMENT_BYTES = 74


class Traffic(NamedTuple):
    """Both ways. `payload_bytes` are those inside TCP, so TLS is among them."""

    payload_bytes: int
    segments: int
    port: int

    @property
    def charged_bytes(self):
        return self.payload_bytes + SEGMENT_BYTES * self.segments


def traffic(pid, broker):
    """Of a process's connection to a broker since it was made, as `ss` reads it."""
    connections = psutil.Process(pid).net_connections("tcp")
    (connection,) = [each for each in connections if each.raddr and each.raddr.port == broker.port]
    chosen = ["sport", "=", f":{connection.laddr.port}", "dport", "=", f":{connection.raddr.port}"]
    text = subprocess.check_output([require("ss"), "-tinH", *chosen], text=True)
    count = {name: int(number) for name, number in re.findall(r"(\w+):(\d+)\b", text)}
    payload_bytes = count["bytes_sent"] + count["bytes_received"]
    return Traffic(payload_bytes, count["segs_out"] + count["segs_in"], connection.laddr.port)


class NoCard(Exception):
    pass


class Card(ExitStack):
    """An ext4 file system with its default options, on a block device of its own. It needs root."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.image = folder, folder.with_suffix(".img")
        folder.mkdir(parents=True)
        with self.image.open("wb") as image:
            image.truncate(256 * 2**20)
        # Left to itself, a new file system goes on writing its tables for some time.
        _run("mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0", self.image)
        self._mount(self.image, folder)
        self._device = Path(_run("findmnt", "-no", "SOURCE", folder).strip()).name

    def written_bytes(self):
        """All that the device has been given, once nothing waits in the kernel: the file system's own journal too."""
        _run("sync", "-f", self.folder)
        return 512 * int(Path(f"/sys/block/{self._device}/stat").read_text().split()[6])

    def after_a_power_cut(self, folder):
        """Mount at `folder` what has reached the device, and nothing that the kernel still holds."""
        folder.mkdir(parents=True)
        _run("cp", "--sparse=always", self.image, copy := folder.with_suffix(".img"))
        self._mount(copy, folder)

    def _mount(self, image, folder):
        _run("mount", "-o", "loop", image, folder)
        self.callback(_run, "umount", "--lazy", folder)


def _run(*command):
    try:
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise NoCard(f"cannot make a block device: {getattr(error, 'stderr', error)}") from None
