"""`wayside train`: make a body-type model for agents."""

from collections import Counter
from pathlib import Path

import click
import numpy as np
from tabulate import tabulate

from wayside.errors import WaysideError
from wayside.tables.options import InputFile, OutputFile, table_options
from wayside.tables.read_options import ReadKeywords, ReadOptions, checked
from wayside.tables.telling import warn
from wayside.whole_files import write_whole
from wayside_sim.training import examples

# Fewer cannot be both learned from and checked on.
MIN_PER_LABEL = 10
# One example in this many is kept back to measure the model.
HELD_OUT = 5


@click.command()
@click.argument("labelled", metavar="[SIGNATURES.csv]", type=InputFile, required=False)
@click.option("--db", type=InputFile, help="Learn FHWA classes from this region's weighed vehicles.")
@click.option("--site", help="With --db, only this site.")
@click.option("--emulated", is_flag=True, help="Learn from the emulator, as the shipped model did.")
@click.option("--seed", default=1, show_default=True, type=click.IntRange(0))
@click.option("--out", required=True, type=OutputFile, metavar="MODEL.onnx", help="Write the model here.")
@table_options
def train(
    labelled: Path | None,
    db: Path | None,
    site: str | None,
    emulated: bool,
    seed: int,
    out: Path,
    reading: ReadKeywords,
) -> None:
    """Train a model that tells a vehicle's body from its signature, and print how it does on examples kept back.

    SIGNATURES.csv has signature (numbers between spaces) and label. Name the model in SITE.toml, under [classify].

    Example: wayside train signatures.csv --out bodies.onnx
    """
    if (labelled is not None) + (db is not None) + emulated != 1 or (site and not db):
        raise click.UsageError("give one of SIGNATURES.csv, --db (with or without --site) and --emulated")
    try:
        from wayside_sim.training.network import fit, to_onnx
    except ImportError:
        raise WaysideError("training needs the onnx package; run pip install onnx") from None
    if labelled is not None:
        found, source = examples.from_csv(labelled, checked(reading, ReadOptions)), "labelled signatures"
    elif db is not None:
        found, source = examples.from_database(db, site), f"weigh-in-motion classes at {site or 'every site'}"
    else:
        found, source = examples.from_emulator(seed), f"emulated vehicles only (wayside train --emulated --seed {seed})"
    counts = Counter(label for _, label in found)
    labels = sorted(label for label, count in counts.items() if count >= MIN_PER_LABEL)
    if len(labels) < 2:
        raise WaysideError(f"needs at least {MIN_PER_LABEL} signatures for each of two labels", labelled or db)
    if rare := sorted(set(counts) - set(labels)):
        warn(f"left out, having fewer than {MIN_PER_LABEL} signatures: {', '.join(rare)}")
    in_order = sorted((label, signature) for signature, label in found if label in labels)
    found = [(signature, label) for label, signature in in_order]
    points = np.array([np.frombuffer(signature, np.uint8) for signature, _ in found]) / 255
    classes = np.array([labels.index(label) for _, label in found])
    kept_back, random = np.zeros(len(found), bool), np.random.default_rng(seed)
    for number in range(len(labels)):
        kept_back[random.permutation(np.flatnonzero(classes == number))[::HELD_OUT]] = True
    network = fit(points[~kept_back], classes[~kept_back], seed)
    write_whole(out, to_onnx(network, labels, source))
    right = network.scores(points[kept_back]).argmax(axis=1) == classes[kept_back]
    rows = [(label, counts[label], 100 * right[classes[kept_back] == n].mean()) for n, label in enumerate(labels)]
    headers = ("Label", "Signatures", "Right of those kept back, %")
    click.echo(tabulate([*rows, ("all", len(found), 100 * right.mean())], headers, floatfmt=".1f"))
