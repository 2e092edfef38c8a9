"""Run SUMO's programs, which the `bench` extra installs."""

import subprocess
from pathlib import Path


def run_sumo(folder, command):
    """`command` is a program and its options, with files named from `folder`. No file is checked against a schema."""
    import sumo

    program, *options = command.split()
    unchecked = [] if program == "netgenerate" else ["--xml-validation", "never"]
    path = Path(sumo.SUMO_HOME, "bin", program)
    done = subprocess.run([path, *options, *unchecked], cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"`{command}` failed: {done.stderr}")
