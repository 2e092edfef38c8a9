"""`wayside agent bundle`: diagnostics that are safe to send.

Only what is listed here goes in. Keys, captures, the spool and recent vehicles never do.
"""

import platform
import re
import shutil
import subprocess
import time
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path

import click

from wayside.config.brokers import parse_broker
from wayside.config.toml_files import read_toml
from wayside.errors import WaysideError
from wayside.tables.options import OutputFile
from wayside.tables.text import read_text
from wayside.whole_files import drafted
from wayside_agent.field import site_argument
from wayside_agent.field.check import findings
from wayside_agent.field.watch import stopped_line
from wayside_agent.outbound import console
from wayside_agent.site_config import SiteConfig

LOG_LINES = 2000
# A password may hold any character, so all up to the line's last @ goes. The first release quoted a part of some.
_CREDENTIALS = re.compile(r"(?<=://).*(?=@)|(?<=integer value as ).*")
_COMMENT = re.compile(r"""^((?:[^#"'\n]|"(?:\\.|[^"\\\n])*"|'[^'\n]*')*)#.*""")
_SECRET_KEY = re.compile(r"""(?i)[\s"']*(\w*(?:broker|pass|pwd|secret|token)\w*)""")
_SETTING = re.compile(r"""\s*(\[|["']?\w+["']?\s*=)""")


@click.command()
@site_argument
@click.option("--out", type=OutputFile, help="The zip file.  [default: wayside-DATE.zip]")
def bundle(site_file: Path, out: Path | None) -> None:
    """Pack the configuration, check results, status, versions and recent log, with no secrets or plates.

    Example: wayside agent bundle site.toml
    """
    out = out or Path(time.strftime("wayside-%Y%m%dT%H%M%SZ.zip", time.gmtime()))
    with drafted(out) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in _contents(site_file):
            archive.writestr(name, _CREDENTIALS.sub("REMOVED", text).encode(errors="replace"))
    click.echo(f"Wrote {out}: {', '.join(archive.namelist())}")


def _without_secrets(site_file: Path) -> str:
    """The configuration less its comments, where people keep old passwords and sample plates, and its credentials.

    It may not even be valid TOML, so a line that could hold a password goes whole, with any that continue it.
    """
    address = "REMOVED"
    with suppress(WaysideError, ValueError):
        broker = parse_broker(str(read_toml(site_file)[0].get("broker")))
        address = f"mqtt{'s' * bool(broker.tls)}://{'REMOVED@' * bool(broker.username)}{broker.address}"
    lines, in_secret = [], False
    for line in read_text(site_file).splitlines():
        if (secret := _SECRET_KEY.match(line)) and not re.match(r"\s*\w+_file\b", line):
            lines.append(f'{secret[1]} = "{address if secret[1].lower() == "broker" else "REMOVED"}"')
            in_secret = True
        elif not (in_secret := in_secret and not _SETTING.match(line)):
            lines.append(_COMMENT.sub(r"\1", _CREDENTIALS.sub("REMOVED", line)))
    return "\n".join(lines)


def _contents(site_file: Path) -> Iterator[tuple[str, str]]:
    yield "site.toml", _without_secrets(site_file)
    yield "check.txt", "\n".join(map(str, findings(site_file)))
    packages = sorted(f"{each.name}=={each.version}" for each in distributions())
    yield "system.txt", "\n".join([platform.platform(), f"Python {platform.python_version()}", *packages])
    yield "ports.txt", "\n".join(f"{link} -> {link.resolve()}" for link in sorted(Path("/dev/serial").glob("*/*")))
    with suppress(WaysideError):  # check.txt says what is wrong
        config = SiteConfig.load(site_file)
        state = config.settings.state_dir
        running = console.ask(state)
        yield ("status.json", running.status.encode().decode()) if running else ("status.txt", stopped_line(config))
        yield "files.txt", "\n".join(f"{p.stat().st_size:12} {p.relative_to(state)}" for p in sorted(state.rglob("*")))
    if shutil.which("journalctl"):
        command = ["journalctl", "--unit=wayside-agent", f"--lines={LOG_LINES}", "--no-pager", "--quiet"]
        yield "log.txt", subprocess.run(command, capture_output=True, text=True, errors="replace", check=False).stdout
