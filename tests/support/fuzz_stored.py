"""Fuzz the readers of what the product stored itself, and a card or disk has damaged since."""

import functools
import shutil
from contextlib import closing, suppress
from pathlib import Path

from support.archives import DAY, LATER, MIDNIGHT, archive, everything, parquet_files
from support.mutations import mutated, overwritten
from support.offline import START, uplink_in
from support.reporting import store_records
from wayside import Passage, WaysideError, decode_batch
from wayside_agent.outbound.journal import Entry, Journal, read_journal
from wayside_aggregator.storage.archive import files

SAMPLES = Path(__file__).parents[1] / "compatibility"
INPUTS_A_TRIAL = 10


def journal_trial(folder):
    """A damaged journal gives only entries that were written."""
    entries = [Entry(1, "0123456789ab", number, 0, [b"\xc1J" * number]) for number in range(1, 9)]
    with closing(Journal(path := folder / "spool.journal")) as journal:
        assert all(map(journal.append, entries))
    sound = path.read_bytes()[:1000]

    def trial(luck):
        for _ in range(10):
            path.write_bytes(mutated(luck, sound))
            assert all(each in entries for each in read_journal(path))
        return 10

    return trial


def spool_trial(version, folder):
    """An agent starts on a damaged spool, sends what it holds, and then a new vehicle."""
    sound, state = (SAMPLES / str(version) / "spool.db").read_bytes(), folder / "state"
    vehicle = Passage(START, 1, gross_kg=1234)

    def delivers(data):
        shutil.rmtree(state, ignore_errors=True)
        state.mkdir()
        (state / "spool.db").write_bytes(data)
        sent = []
        try:
            uplink = uplink_in(state, lambda _, payload: sent.append(payload) or True)
        except WaysideError as error:
            return "newer" in str(error)
        with closing(uplink):
            uplink.add([vehicle])
            for second in range(3):
                uplink.commit()
                uplink.send(second)
        return vehicle in [record for payload in sent for record in decode_batch(payload).records]

    assert delivers(sound)

    def trial(luck):
        for _ in range(INPUTS_A_TRIAL):
            assert delivers(overwritten(luck, sound))
        return INPUTS_A_TRIAL

    return trial


def archive_trial(folder):
    """A damaged file gives an error, and never other rows."""
    passages = [Passage(MIDNIGHT + DAY / 12 * n, 1, speed_kmh=80.1 + n, signature=bytes(50)) for n in range(36)]
    archive(database := store_records(folder / "east.db", {"north": passages}), LATER)
    path, rows = parquet_files(database)[0], everything(database)
    sound = path.read_bytes()

    def trial(luck):
        for _ in range(INPUTS_A_TRIAL):
            path.write_bytes(luck.choice([mutated, overwritten])(luck, sound))
            with suppress(WaysideError):
                files.found(folder / "archive", path, "passages")
            with suppress(WaysideError):
                assert everything(database) == rows
        return INPUTS_A_TRIAL

    return trial


TARGETS = {
    "journal": journal_trial,
    "spool-1": functools.partial(spool_trial, 1),
    "spool-2": functools.partial(spool_trial, 2),
    "archive": archive_trial,
}
