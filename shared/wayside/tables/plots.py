"""One look for every plot, drawn without a screen."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from wayside.errors import WaysideError
from wayside.whole_files import drafted


@contextmanager
def figure(path: Path, width_in: float = 11, height_in: float = 6) -> Iterator[Figure]:
    """A figure in colours that colour-blind readers can tell apart, saved to `path` when the block ends."""
    with matplotlib.style.context(["tableau-colorblind10", {"text.parse_math": False}]):
        drawing = Figure(figsize=(width_in, height_in), layout="constrained")
        if path.suffix[1:].lower() not in ("png", "svg", "pdf"):
            raise WaysideError("a plot's name must end in .png, .svg or .pdf", path)
        yield drawing
        with drafted(path) as draft:
            drawing.savefig(draft, dpi=110, format=path.suffix[1:].lower())
