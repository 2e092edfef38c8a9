"""Field data, read in place from ../shared/data. It is not part of the repository."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"
DATA = SHARED / "data"

needs_field_data = pytest.mark.skipif(not DATA.is_dir(), reason="the field data in ../shared/data is not here")


class RealSignature(NamedTuple):
    """`body` is the class that UC Irvine's own model gave, not a person's label."""

    body: str | None
    rate_hz: int
    samples: np.ndarray


def _rows(name):
    return [
        line.split("\t") for path in sorted((DATA / "signatures").glob(name)) for line in path.read_text().splitlines()
    ]


def real_signatures():
    names = {row[2]: row[1] for row in _rows("body_class_lookup.tsv")}
    classes = {row[0]: names.get(row[1]) for row in _rows("predictions.tsv")}
    signatures = []
    for row in _rows("signaturearchive_*.tsv"):
        rate_hz, text = (1000, row[14]) if row[2] == "111" else (1200, row[13])
        signatures.append(RealSignature(classes.get(row[0]), rate_hz, np.array(text.strip("{}").split(","), float)))
    return signatures


def real_stream():
    """The reactance of five loops as counts of 0.2 mV, averaged from 10 kHz down to 1,000 Hz."""
    volts = np.loadtxt(DATA / "loop-stream" / "stanowisko_1.lvm")[:, 1:11:2]
    return volts.reshape(-1, 10, 5).mean(axis=1) * 5000
