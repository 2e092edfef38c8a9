"""The packages and their units under a real systemd, in one guest that is both office and controller.

The tests are the chapters of one machine's life, and run in order. `make test-systemd` runs them.
"""

import os
import re
import shlex
import shutil
import tempfile
import threading
import time
from itertools import count
from pathlib import Path

import pytest

from support.guest import Guest
from support.guide import printed, steps
from support.offline import weighing_line
from support.packages import needs_packages, package, run
from support.rig import Rig, require

pytestmark = [
    needs_packages,
    pytest.mark.skipif(not os.environ.get("WAYSIDE_GUEST"), reason="make test-systemd runs this, in a virtual machine"),
    pytest.mark.timeout(3600),
]
UNITS = ("wayside-broker", "wayside-aggregator", "wayside-agent")
ALL = " ".join(UNITS)
ADAPTER = "/dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_A10K-if00-port0"
STATUS = "sudo -u wayside wayside agent status /var/lib/wayside/site/site.toml"
SETTINGS = r"find /var/lib/wayside -regex '.*\.\(toml\|key\|crt\|conf\)' | sort | xargs sha256sum"
EVERYTHING = "find /var/lib/wayside -type f | sort | xargs sha256sum"
# The probe's own vehicles are all number 0.
NUMBERS = count(1)


def carry(role, folder):
    """The package, a later version of it, and its bytecode, which the emulated processor would take minutes to compile."""
    shutil.copy(package(role), folder / "dist")
    unpacked = folder.with_name(role)
    run("dpkg-deb", "--raw-extract", package(role), unpacked)
    control = unpacked / "DEBIAN/control"
    control.write_text(re.sub(r"(?m)^Version: .*", r"\g<0>.1", control.read_text()))
    run("dpkg-deb", "-Znone", "--root-owner-group", "--build", unpacked, folder / f"later-{role}.deb")
    run("/usr/bin/python3", "-m", "compileall", "-qq", "-j2", unpacked / "usr/lib")
    compiled = [path.relative_to(unpacked) for path in unpacked.rglob("__pycache__")]
    run("tar", "-cf", folder / f"bytecode-{role}.tar", "-C", unpacked, *compiled)


@pytest.fixture(scope="module")
def guest():
    require("qemu-system-x86_64")
    with tempfile.TemporaryDirectory() as folder, Rig(folder) as rig:
        (carried := Path(folder, "carried/dist")).mkdir(parents=True)
        for role in ("agent", "aggregator"):
            carry(role, carried.parent)
        machine = Guest(rig, carried.parent)
        yield machine
        machine.run("journalctl --no-pager -n 200 -u 'wayside-*'")


def until(guest, condition):
    guest.run(f"timeout 240 bash -c {shlex.quote(f'until {condition}; do sleep 2; done')}")


def show(guest, key, units=ALL):
    return guest.run(f"systemctl show --value -p {key} {units}").split()


def stored(guest):
    """The numbers of the vehicles in the region's database."""
    rows = "sqlite3.connect('/var/lib/wayside/region/east.db').execute('SELECT gross_kg FROM passages')"
    script = f"import sqlite3; print(*(round(kg) - 2000 for (kg,) in {rows}))"
    return [int(each) for each in guest.run(f'sudo -u wayside python3 -Sc "{script}"').split()]


def a_vehicle_is_stored(guest):
    """Once the agent holds the port. Every earlier one is still there, and none is there twice."""
    until(guest, "ls -l /proc/$(systemctl show --value -p MainPID wayside-agent)/fd | grep -q ttyUSB")
    time.sleep(2)  # opening a port ends by emptying it
    guest.send(weighing_line(number := next(NUMBERS)))
    deadline = time.monotonic() + 300
    while number not in (numbers := stored(guest)):
        assert time.monotonic() < deadline, guest.run(STATUS, check=False)
        time.sleep(3)
    assert sorted(filter(None, numbers)) == list(range(1, number + 1))


def test_the_guide_leads_to_a_stored_vehicle_with_real_sudo_dpkg_and_systemctl(guest):
    assert guest.run("cat /proc/1/comm; ls /sys/class/net").split() == ["systemd", "lo"]
    guest.run("mkdir /root/office /root/pi; ln -s /mnt/dist /root/office")
    guest.run("for each in /mnt/bytecode-*.tar; do tar -xf $each -C /; done")
    guest.plug_in()
    until(guest, f"[ -e {ADAPTER} ]")
    stop, wrong = threading.Event(), []

    def traffic():
        while not stop.wait(1):
            guest.send(weighing_line(0))

    ours = {"arm64": "amd64", "/dev/serial/by-id/usb-FTDI_A10K-if00-port0": ADAPTER}
    # apt would spend minutes on hashing the files. Mosquitto is on the guest's disk already.
    ours |= {"apt install mosquitto": "dpkg --install", "apt install": "dpkg --install"}
    ours |= {"scp -r": "cp -r", "pi@north.local:": "/root/pi"}
    threading.Thread(target=traffic, daemon=True).start()
    try:
        for machine, command, shown in steps():
            for theirs, own in ours.items():
                command, shown = command.replace(theirs, own), [line.replace(theirs, own) for line in shown]
            output = guest.run(f"cd /root/{machine}; {command} || echo Failed", check=False)
            if output.endswith("Failed") or not printed(shown, output):
                wrong.append((command, output))
    finally:
        stop.set()
    a_vehicle_is_stored(guest)
    assert wrong == []
    assert show(guest, "NRestarts") == ["0"] * 3


@pytest.mark.parametrize("unit", UNITS)
def test_each_service_runs_in_its_sandbox(guest, unit):
    (pid,) = show(guest, "MainPID", unit)
    status = dict(re.findall(r"(?m)^(\w+):\s*(\S+)", guest.run(f"cat /proc/{pid}/status")))
    assert (status["Uid"], status["NoNewPrivs"], status["Seccomp"]) == (guest.run("id -u wayside"), "1", "2")
    assert int(status["CapBnd"], 16) == 0
    mounts = {row[1]: row[3][:2] for row in map(str.split, guest.run(f"cat /proc/{pid}/mounts").splitlines())}
    own = [access for place, access in mounts.items() if place.startswith("/var/lib/wayside")]
    assert (mounts["/"], own) == ("ro", ["rw"])


def test_the_broker_may_hold_a_connection_for_each_site_of_a_large_region(guest):
    (pid,) = show(guest, "MainPID", "wayside-broker")
    assert guest.run(f"grep 'open files' /proc/{pid}/limits").split()[3] == "65536"


def test_udev_keeps_modem_manager_off_the_adapter_and_shortens_its_latency(guest):
    assert "ID_MM_DEVICE_IGNORE=1" in guest.run(f"udevadm info {ADAPTER}")
    assert guest.run("cat /sys/class/tty/ttyUSB*/device/latency_timer") == "2"


def test_killed_services_are_started_again(guest):
    guest.run(f"systemctl kill --signal KILL {ALL}")
    for unit in UNITS:
        until(guest, f"[ $(systemctl show --value -p NRestarts {unit}) = 1 ] && systemctl -q is-active {unit}")
    a_vehicle_is_stored(guest)


def test_an_upgrade_restarts_the_services_and_keeps_their_settings_and_data(guest):
    settings, before = guest.run(SETTINGS), show(guest, "MainPID")
    guest.run("dpkg --unpack /mnt/later-*.deb; for each in /mnt/bytecode-*.tar; do tar -xf $each -C /; done")
    guest.run("dpkg --configure --pending")
    assert (show(guest, "ActiveState"), set(show(guest, "MainPID")) & set(before)) == (["active"] * 3, set())
    assert guest.run(SETTINGS) == settings
    a_vehicle_is_stored(guest)


def test_they_start_at_boot_and_an_adapter_that_is_plugged_in_later_is_read(guest):
    guest.unplug()
    until(guest, f"[ ! -e {ADAPTER} ]")
    guest.reboot()
    assert show(guest, "ActiveState") == ["active"] * 3
    guest.plug_in()
    a_vehicle_is_stored(guest)
    assert show(guest, "NRestarts") == ["0"] * 3


def test_they_stop_cleanly_and_nothing_was_refused_them(guest):
    guest.run(f"systemctl stop {ALL}")
    assert (show(guest, "Result"), show(guest, "ExecMainStatus")) == (["success"] * 3, ["0"] * 3)
    journal = guest.run("journalctl --no-pager -o cat -u 'wayside-*'")
    assert not re.findall(r".*(?:Traceback|not permitted|Permission denied|Read-only|Watchdog|timed out).*", journal)


def test_removal_stops_the_services_and_even_a_purge_keeps_everything(guest):
    settings, vehicles = guest.run(SETTINGS), stored(guest)
    guest.run(f"systemctl start {ALL}; apt-get remove -y wayside-agent wayside-aggregator")
    assert (show(guest, "MainPID"), guest.run("ls /usr/bin /usr/sbin /usr/lib").count("wayside")) == (["0"] * 3, 0)
    everything = guest.run(EVERYTHING)
    guest.run("dpkg --purge wayside-agent wayside-aggregator")
    assert (guest.run(EVERYTHING), guest.run(SETTINGS), stored(guest)) == (everything, settings, vehicles)
    assert guest.run("find /etc/systemd -name 'wayside-*'") == ""
