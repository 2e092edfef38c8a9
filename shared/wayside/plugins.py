"""What installed packages add through entry points: drivers, file formats, analyses and reports, ours among them.

Each is loaded when it is first needed. One that cannot be is named in the error, and stops only what needed it.
"""

import functools
import sys
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from wayside.errors import WaysideError

T = TypeVar("T")
OWN_DISTRIBUTION = "wayside"


class BrokenPlugin(WaysideError):
    """An entry point that cannot be loaded, or is not what its group is for."""


class EntryPoint(NamedTuple):
    """`value` is written module:attribute."""

    name: str
    value: str
    package: str


class Plugins(Mapping[str, T]):
    """The entry points of one group, by name. Where two packages use a name, Wayside's own has it."""

    def __init__(self, group: str, noun: str, base: type[Any]) -> None:
        """Each entry point must be a subclass of `base`, or an instance of it."""
        self._group, self._noun, self._base = group, noun, base
        self._loaded: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        """Raises KeyError if there is none, and BrokenPlugin if it cannot be used."""
        if name not in self._loaded:
            self._loaded[name] = self._load(self._points[name])
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._points

    def __iter__(self) -> Iterator[str]:
        return iter(self._points)

    def __len__(self) -> int:
        return len(self._points)

    def working(self, tell: Callable[[str, BrokenPlugin], object]) -> dict[str, T]:
        """All that can be loaded. `tell` is given the name and the error of each other one."""
        found = {}
        for name in self:
            try:
                found[name] = self[name]
            except BrokenPlugin as error:
                tell(name, error)
        return found

    def is_ours(self, name: str) -> bool:
        return name in self and self._points[name].package == OWN_DISTRIBUTION

    def blame(self, name: str, error: BaseException) -> BrokenPlugin:
        """The error to show when a plug-in's own code has failed."""
        package = self._points[name].package
        cause = f"{type(error).__name__}: {error}"
        return BrokenPlugin(f"the {self._noun} {name} of the package {package} is broken ({cause})")

    @functools.cached_property
    def _points(self) -> dict[str, EntryPoint]:
        points: dict[str, EntryPoint] = {}
        for point in _entry_points(self._group):
            if point.name not in points or (point.package == OWN_DISTRIBUTION != points[point.name].package):
                points[point.name] = point
        if not points:
            raise WaysideError(f"no {self._noun} is registered, not even Wayside's own; install Wayside with pip")
        return dict(sorted(points.items()))

    def _load(self, point: EntryPoint) -> T:
        try:
            module, _, attribute = point.value.partition(":")
            loaded: T = functools.reduce(getattr, attribute.split("."), import_module(module))  # type: ignore[assignment]
            if not (issubclass(loaded, self._base) if isinstance(loaded, type) else isinstance(loaded, self._base)):
                raise TypeError(f"{point.value} is no wayside.{self._base.__name__}")
        except (Exception, SystemExit) as error:
            raise self.blame(point.name, error) from error
        return loaded


def _entry_points(group: str) -> Iterator[EntryPoint]:
    """The group's lines in each installed package's entry_points.txt, in the order of sys.path.

    importlib.metadata reads the same files, but loading it adds 0.7 MiB to every agent.
    """
    for file in (file for folder in sys.path for file in sorted(Path(folder).glob("*-info/entry_points.txt"))):
        section = ""
        for line in map(str.strip, file.read_text(encoding="utf-8", errors="replace").splitlines()):
            name, equals, value = line.partition("=")
            if line.startswith("["):
                section = line.strip("[]")
            elif section == group and equals and not line.startswith(("#", ";")):
                yield EntryPoint(name.strip(), value.partition("[")[0].strip(), file.parent.stem.partition("-")[0])
