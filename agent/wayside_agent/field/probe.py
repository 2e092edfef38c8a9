"""`wayside agent probe`: find out what is on a port."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import serial

from wayside.config.keys import Device
from wayside.config.sample import device_text
from wayside.config.toml_files import Origin
from wayside.errors import WaysideError
from wayside.tables.options import InputFile
from wayside_agent.drivers import DRIVERS, device_settings
from wayside_agent.drivers.base import (
    Counts,
    PlateRead,
    Reading,
    Samples,
    Scan,
    Speed,
    Sweep,
    Timed,
    TimeFix,
    Vehicle,
    Waveform,
)
from wayside_agent.field.guess import Guess, guess
from wayside_agent.ports import polling
from wayside_agent.ports.reader import PORT_ERRORS, open_port, port_advice, read_chunk
from wayside_agent.ports.starting import Starter

# The commonest first.
BAUD_RATES = (9600, 115200, 19200, 38400, 57600, 4800, 2400, 1200, 230400, 460800, 921600)
POLL_BAUD_RATES = BAUD_RATES[:8]
SLCAN_BAUD_RATES = (115200, 921600, 1_000_000, 2_000_000, 3_000_000, 460800, 230400)
OPS243_BAUD_RATES = (19200, 9600, 57600, 115200, 230400)
# A radar that has been started sends within this, traffic or none.
STARTED_S = 3.0
ADDRESSES = {"canoga": range(16), "wavetronix-hd": range(1, 2)}
# This much that no driver can read is the wrong rate; text needs several lines, and a stream several frames.
ENOUGH_NOISE_BYTES, ENOUGH_BYTES = 64, 32 * 1024
ENOUGH_RECORDS = 3


def listen(
    url: str, baud: int, framing: str, seconds: float, start: Device | None = None
) -> tuple[bytes, Guess | None]:
    """Listen until the protocol is clear, or the bytes clearly mean nothing at this rate, or time is up."""
    data, found, deadline, noisy_at = b"", None, time.monotonic() + seconds, None
    with _opened(url, baud, framing) as port:
        if start is not None:
            Starter(port, start).start()
        while time.monotonic() < deadline and len(data) < ENOUGH_BYTES:
            if chunk := read_chunk(port):
                data += chunk
                found = guess(data)
            if found is not None and (len(found.readings) >= ENOUGH_RECORDS or not found.readings):
                break
            if found is None and noisy_at is None and sum(byte > 127 for byte in data) > ENOUGH_NOISE_BYTES / 4:
                # It is binary, or the wrong rate. A binary protocol shows itself within its next frame or two.
                deadline = min(deadline, (noisy_at := time.monotonic()) + 1.5)
    return data, found


def ask(url: str, baud: int, framing: str, addresses: Sequence[int]) -> list[Guess]:
    """Send each polled protocol's first request, which only reads."""
    found = []
    with _opened(url, baud, framing) as port:
        for protocol, usual in ADDRESSES.items():
            for address in addresses or usual:
                settings: dict[str, Any] = {"protocol": protocol, "address": address}
                try:
                    driver = DRIVERS[protocol](device_settings({"port": url, **settings}, Origin()))
                except WaysideError:
                    continue  # an address that this protocol does not have
                request = next(driver.requests())
                received, answered = polling.exchange(port, driver, request, reply_s=0.1)
                if (
                    answered
                    and (readings := driver.sent(request) + driver.feed(received))
                    and isinstance(readings[0], Timed)
                ):
                    found.append(Guess(settings, readings))
    return found


@contextmanager
def _opened(url: str, baud: int, framing: str) -> Iterator[serial.Serial]:
    try:
        with open_port(url, Device(port=url, protocol="", baud=baud, framing=framing), polling.READ_S) as port:
            yield port
    except PORT_ERRORS as error:
        raise WaysideError(port_advice(error), url) from None


def describe(reading: Reading) -> str | None:
    match reading:
        case Vehicle(passage=passage):
            parts = [
                (passage.speed_kmh, "km/h"),
                (passage.length_m, "m"),
                (passage.axles, "axles"),
                (passage.gross_kg, "kg"),
            ]
            return f"lane {passage.lane}: " + ", ".join(
                f"{value:,.0f} {unit}" for value, unit in parts if value is not None
            )
        case Counts():
            return f"lane {reading.lane}: {reading.count} vehicles in {reading.period_s} s"
        case PlateRead():
            return f"plate {reading.text or 'not read'}"
        case Waveform():
            return f"channel {reading.channel}: a vehicle of {reading.span_s:.2f} s"
        case Samples():
            return f"{reading.samples.shape[1]} channels at {reading.rate_hz:g} Hz"
        case Scan():
            return f"a scan of {len(reading.scan.plots) // 4} plots"
        case Sweep():
            return f"a scan of {len(reading.objects)} objects and {len(reading.plots)} plots"
        case Speed():
            return f"direction {reading.lane[0]}: {reading.speed_kmh:.0f} km/h"
        case TimeFix():
            return time.strftime("time %Y-%m-%d %H:%M:%S UTC", time.gmtime(reading.stamp))
    return None


@click.command()
@click.argument("port")
@click.option("--baud", "rates", type=click.IntRange(1, 16_000_000), multiple=True, help="Try only these rates.")
@click.option(
    "--framing", type=click.Choice(["8N1", "7E1", "7O1", "8E1", "8O1", "8N2"]), default="8N1", show_default=True
)
@click.option(
    "--seconds", default=30.0, show_default=True, type=click.FloatRange(0.1), help="Longest wait for traffic."
)
@click.option("--poll", is_flag=True, help="Ask for Canoga cards and Wavetronix radars, with read requests only.")
@click.option("--address", "addresses", type=click.IntRange(0, 65535), multiple=True, help="With --poll: whom to ask.")
@click.option("--slcan", is_flag=True, help="First open the CAN channel of an slcan adapter, for an ARS 408.")
@click.option("--ops243", is_flag=True, help="First ask an OPS243 for JSON, which it answers with no traffic.")
@click.option("--cfg", "cfg_file", type=InputFile, help="First start a TI board with this file, on --command-port.")
@click.option("--command-port", type=click.Path(path_type=Path), help="With --cfg: the board's other port.")
def probe(
    port: str,
    rates: tuple[int, ...],
    framing: str,
    seconds: float,
    poll: bool,
    addresses: tuple[int, ...],
    **start: Any,
) -> None:
    """Find a port's baud rate and protocol, show sample vehicles, and print the configuration to paste.

    It sends nothing unless given --poll, --slcan, --ops243 or --cfg. The configuration goes to standard output and all
    else to standard error.

    Example: wayside agent probe /dev/ttyUSB0 > scale.toml
    """
    heard, port = 0, port if "://" in port else str(Path(port).absolute())
    radar, radar_keys = _radar_to_start(port, **start)
    if radar is not None:
        rates = rates or {"ars408": SLCAN_BAUD_RATES, "ops243": OPS243_BAUD_RATES}.get(radar.protocol, (radar.baud,))
    for baud in rates or (POLL_BAUD_RATES if poll else BAUD_RATES)[: 1 if port.startswith("socket://") else None]:
        click.echo(f"{'Asking' if poll else 'Listening'} at {baud} baud", err=True)
        if poll:
            guesses = ask(port, baud, framing, addresses)
        else:
            data, found = listen(port, baud, framing, min(seconds, STARTED_S) if radar else seconds, radar)
            guesses, heard = [found] if found else [], heard + len(data)
            if not heard and radar is None:  # a device at any rate would have been heard as something
                break
        if guesses:
            line = {"port": port, "baud": baud} | ({} if framing == "8N1" else {"framing": framing})
            _report(guesses, line | radar_keys)
            return
    if poll:
        raise WaysideError(
            "unknown: no device answered; check the wiring (try swapping A and B), or give --address", port
        )
    if heard:
        raise WaysideError(
            f"unknown: no protocol fits its {heard:,} bytes; try --framing 7E1, or wayside capture record", port
        )
    if radar is not None:
        raise WaysideError("unknown: the radar was started and sent nothing; check its power and wiring", port)
    advice = "wait for traffic, check the cable, or try --poll, --slcan, --ops243 or --cfg"
    raise WaysideError(f"unknown: nothing heard in {seconds:g} s; {advice}", port)


def _radar_to_start(
    port: str, slcan: bool, ops243: bool, cfg_file: Path | None, command_port: Path | None
) -> tuple[Device | None, dict[str, str]]:
    """The radar that the options name, and the keys that they add to its configuration."""
    if (cfg_file is None) != (command_port is None):
        raise click.UsageError("--cfg goes with --command-port")
    if slcan + ops243 + (cfg_file is not None) > 1:
        raise click.UsageError("--slcan, --ops243 and --cfg each start another radar; give one")
    if ops243:
        return device_settings({"port": port, "protocol": "ops243"}, Origin()), {}
    if cfg_file is not None and command_port is not None:
        keys = {"command_port": str(command_port.absolute()), "cfg_file": str(cfg_file.absolute())}
        # Every firmware is started in the same way.
        return device_settings({"port": port, "protocol": "ti-mmwave", "firmware": "tracker"} | keys, Origin()), keys
    return device_settings({"port": port, "protocol": "ars408", "output": "as-set"}, Origin()) if slcan else None, {}


def _report(guesses: list[Guess], line: dict[str, Any]) -> None:
    for each in guesses:
        click.echo(f"Found {each.settings['protocol']} at {line['baud']} baud", err=True)
        for sample in list(dict.fromkeys(filter(None, map(describe, each.readings))))[:5]:
            click.echo(f"  {sample}", err=True)
        click.echo(
            (f"# {each.todo}\n" if each.todo else "") + device_text({"port": line["port"], **each.settings, **line})
        )
