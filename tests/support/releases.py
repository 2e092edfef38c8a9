"""Earlier releases, built from git history. Run as a script, it rewrites the list of what each promised."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PROMISES = ROOT / "tests" / "compatibility" / "promises"
RELEASES = ["f3199af", "eb41e50"]


class NoHistory(Exception):
    pass


class Release:
    """A release's wheel, unpacked in `folder`. A process with its `environment` runs it, on today's dependencies."""

    def __init__(self, commit, folder):
        try:
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
        except (OSError, subprocess.CalledProcessError):
            raise NoHistory(f"release {commit} is not in this copy's git history") from None
        source, installed = folder / "source", folder / "installed"
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(source)
        build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
        subprocess.run(build, cwd=source, check=True, capture_output=True)
        with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
            wheel.extractall(installed)
        self.environment = os.environ | {"PYTHONPATH": str(installed)}
        which = [sys.executable, "-c", "import wayside; print(wayside.__file__)"]
        loaded = subprocess.check_output(which, env=self.environment, text=True)
        assert loaded.startswith(str(installed)), f"{loaded} hides the release"


def public_names(release=None):
    """The lines that public_names.py prints for a release, or for today's code."""
    script = [sys.executable, "-P", Path(__file__).with_name("public_names.py")]
    return subprocess.check_output(script, env=release and release.environment, text=True).splitlines()


def promised(commit):
    return (PROMISES / f"{commit}.txt").read_text().splitlines()


if __name__ == "__main__":
    for commit in RELEASES:
        with tempfile.TemporaryDirectory() as scratch:
            names = public_names(Release(commit, Path(scratch)))
        (PROMISES / f"{commit}.txt").write_text("\n".join(names) + "\n")
        print(f"{commit}: {len(names)} names")
