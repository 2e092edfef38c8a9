"""docs/install-a-site.md, command by command, with the built packages and what the guide says that each prints.

Each machine is a folder with a root of its own. sudo, scp, apt and systemctl have stand-ins: apt gives its .deb files to
dpkg, and systemctl runs each unit's ExecStart and waits for it to say that it is ready.
"""

import re
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from support.guide import printed, steps
from support.offline import weighing_line
from support.packages import BUILT, DPKG, ENVIRONMENT, needs_packages, new_root
from support.rig import count, require, wait_for
from wayside_sim.demo.broker import free_port

STAND_INS = f"""
set -eo pipefail
sudo() {{ if [[ $1 == -u ]]; then shift 2; fi; "$@"; }}
scp() {{ cp "${{@:1:$#-1}}" ../pi; }}
apt() {{ for each; do if [[ $each == *.deb ]]; then {" ".join(DPKG)} --root="$DESTDIR" --install "$each"; fi; done; }}
"""


def start(rig, root, unit, environment):
    keys = dict(re.findall(r"(?m)^(\w+)=(.*)", (root / f"lib/systemd/system/{unit}.service").read_text()))
    assert Path(f"{root}{keys['ConditionPathExists']}").exists()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(120)
        environment = environment | {"NOTIFY_SOCKET": "@" + manager.getsockname()[1:].decode()}
        command = keys["ExecStart"].replace("/usr/lib/", f"{root}/usr/lib/").split()
        rig.run(unit, *command, cwd=f"{root}{keys['WorkingDirectory']}", env=environment)
        while keys["Type"] == "notify" and b"READY=1" not in manager.recv(1000):
            pass


@needs_packages
@pytest.mark.timeout(1200)
def test_the_install_guide_leads_from_two_bare_machines_to_a_stored_vehicle(rig):
    require("mosquitto")
    scale, stop = rig.port("scale"), threading.Event()

    def traffic():
        while not stop.wait(0.2):
            scale.write(weighing_line(1))

    (thread := threading.Thread(target=traffic)).start()
    rig.callback(thread.join)
    rig.callback(stop.set)
    roots = {machine: new_root(rig.folder / machine / "root") for machine in ("office", "pi")}
    (rig.folder / "office/dist").symlink_to(Path(BUILT).absolute())
    ours = {"east.example.org": "localhost", "8883": str(free_port()), "arm64": "amd64"}
    ours["/dev/serial/by-id/usb-FTDI_A10K-if00-port0"] = str(scale.link)
    for machine, command, shown in steps():
        root = roots[machine]
        for theirs, own in (ours | {"/var/lib/wayside": f"{root}/var/lib/wayside"}).items():
            command, shown = command.replace(theirs, own), [line.replace(theirs, own) for line in shown]
        programs = "".join(f"{each}:" for each in root.glob("usr/lib/wayside-*/bin"))
        environment = ENVIRONMENT | {"DESTDIR": str(root), "PATH": programs + ENVIRONMENT["PATH"]}
        if command.startswith("sudo systemctl start "):
            for unit in command.split()[3:]:
                start(rig, root, unit, environment)
            if "wayside-aggregator" in command:  # the drive to the cabinet
                wait_for(lambda: "connected" in (rig.folder / "wayside-aggregator.log").read_text())
            continue
        assert "systemctl" not in command
        options = {"cwd": root.parent, "env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(["bash", "-c", STAND_INS + command], text=True, **options)
        assert done.returncode == 0, f"{command}\n{done.stdout}"
        assert printed(shown, done.stdout), f"{command}\n{done.stdout}"
    database = roots["office"] / "var/lib/wayside/region/east.db"
    wait_for(lambda: count(database, where="site = 'north'"), "a stored vehicle")
