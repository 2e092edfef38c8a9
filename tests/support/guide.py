"""The commands of docs/install-a-site.md, and what it says that they print."""

import re

from support.packages import ROOT


def steps():
    """The machine, the command, and the lines that it prints."""
    blocks = re.findall(r"(?s)```console\n(.*?)```", (ROOT / "docs/install-a-site.md").read_text())
    found = re.findall(r"(?m)^(\w+)\$ (.*)\n((?:(?!\w+\$ ).*\n)*)", "".join(blocks))
    return [(machine, command, shown.splitlines()) for machine, command, shown in found]


def printed(shown, output):
    return re.search("(?s:.*)".join(map(_pattern, shown)), output) is not None


def _pattern(line):
    """Any number stands for any other, and ... for anything."""
    return ".*".join(
        r"\s+".join(re.sub(r"\d[\d,]*", r"[\\d,]+", re.escape(word)) for word in part.split())
        for part in line.split("...")
    )
