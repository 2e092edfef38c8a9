"""Fuzz the commands that read people's files. Each must end with its result or with one clear error."""

import functools
import gzip
import io
import shutil
import warnings
import zipfile
from contextlib import chdir

import numpy as np
import openpyxl
import pyarrow.csv
import pyarrow.parquet
from click.testing import CliRunner

from support.agency_files import DATEX, HEADER, MORNING, STATIONS, iso, measured_data, site_measurements, traffic
from support.mutations import mutated, mutated_text
from support.offline import weighing_line
from support.protocols import CALTRANS, MON
from wayside.cli import main


def _table(header, rows):
    return "".join(
        f"{line}\n" for line in [*filter(None, [header]), *(",".join(map(str, row)) for row in rows)]
    ).encode()


def _detectors():
    return _table(HEADER, [(iso(time), *rest) for time, *rest in traffic(6)])


def _workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [HEADER.split(","), *traffic(4)]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def _parquet():
    pyarrow.parquet.write_table(
        pyarrow.csv.read_csv(io.BytesIO(_detectors())), file := io.BytesIO(), compression="none"
    )
    return file.getvalue()


def _pems_raw():
    lanes = [5, 0.04, 62] * 2 + [""] * 18
    return _table("", [(f"03/02/2026 07:0{n // 2}:{n % 2 * 3}0", vds, *lanes) for n in range(8) for vds in (401, 402)])


def _pems_five_minutes():
    station, lanes = (
        [4, 101, "N", "ML", 0.5, 20, 100, 120, 0.05, 62],
        [10, 60, 0.05, 62, 1] * 2 + ["", "", "", "", 0] * 6,
    )
    return _table("", [(f"03/02/2026 07:{5 * n:02}:00", vds, *station, *lanes) for n in range(6) for vds in (401, 402)])


def _pems_stations():
    rows = [(401 + n, 101, "N", 4, 1.5 + n, 37.7, -122.4 + n / 99, "ML", 2) for n in range(2)]
    return _table("ID,Fwy,Dir,District,Abs_PM,Latitude,Longitude,Type,Lanes", rows).replace(b",", b"\t")


def _datex():
    values = [("flow", 600), ("speed", 90), ("flow", 0, "faulty"), ("speed", -1)]
    return measured_data(*(site_measurements(site, MORNING, *values) for site in "st")).encode()


def _datex_sites():
    lanes = "".join(
        f'<measurementSpecificCharacteristics index="{index + 1}"><period>60</period>'
        f"<specificLane>lane{index // 2 + 1}</specificLane></measurementSpecificCharacteristics>\n"
        for index in range(4)
    )
    records = (
        f'<measurementSiteRecord id="{site}"><measurementSiteName><value>A12 hmp {km} Re</value></measurementSiteName>\n'
        f"<measurementSiteNumberOfLanes>2</measurementSiteNumberOfLanes>{lanes}"
        f"<latitude>52.1</latitude><longitude>{km}</longitude></measurementSiteRecord>\n"
        for site, km in (("s", 4.5), ("t", 5.1))
    )
    return DATEX.format("MeasurementSiteTablePublication", "".join(records)).encode()


def _trucks(after_s):
    random = np.random.default_rng(1)
    loads = (" ".join(map(str, random.integers(3000, 9000, 3))) for _ in range(25))
    shapes = (" ".join(map(str, (random.random(50) * np.hanning(50)).round(2))) for _ in range(25))
    rows = [
        (n, MORNING + 40 * n + after_s, 1, 85, 16, axle_kg, f"{3 + n / 20} 6.5", signature)
        for n, (axle_kg, signature) in enumerate(zip(loads, shapes, strict=True))
    ]
    return _table("id,time,lane,speed_kmh,length_m,axle_kg,spacing_m,signature", rows)


def _reads():
    rows = [(MORNING + 9 * car + 60 * n, sensor, f"AB{car}") for car in range(12) for n, sensor in enumerate("pqr")]
    return _table("time,sensor,plate", rows)


def _tracks():
    rows = [(car, MORNING + n / 2, 12 * n - 30 * car, 3.5 * car) for car in range(2) for n in range(16)]
    return _table("track,time,x_m,y_m", rows)


def _vehicles():
    return _table("id,time,lane,speed_kmh", [(n, MORNING + 2.5 * n + n % 3, 1 + n % 2, 90 + n % 7) for n in range(30)])


def _candump():
    frames = ("60A#01000A10", "60B#054E2C0380200180", "60A#01000B10", "60B#054E3C0380200180")
    return "".join(f"({MORNING + n * 0.07:.6f}) can0 {frame}\n" for n, frame in enumerate(frames * 3)).encode()


def _signatures():
    shapes = (np.hanning(50) ** (1 + n % 2 + n / 99) for n in range(40))
    return _table(
        "signature,label", [(" ".join(map(str, each.round(2))), "ab"[n % 2]) for n, each in enumerate(shapes)]
    )


IMPORT = "import d --stations s --db out/a.db"
# By target: the command, and a function that gives its sound files by name.
COMMANDS = {
    "import-csv": (IMPORT, lambda: {"d": _detectors(), "s": STATIONS.encode()}),
    "import-gzip": ("import d --db out/a.db --no-analyses", lambda: {"d": gzip.compress(_detectors())}),
    "import-workbook": ("import d --db out/a.db --no-analyses", lambda: {"d": _workbook()}),
    "import-parquet": ("import d --db out/a.db --no-analyses", lambda: {"d": _parquet()}),
    "import-pems-raw": (IMPORT, lambda: {"d": _pems_raw(), "s": _pems_stations()}),
    "import-pems-five-minutes": (IMPORT, lambda: {"d": _pems_five_minutes(), "s": _pems_stations()}),
    "import-datex": (IMPORT, lambda: {"d": _datex(), "s": _datex_sites()}),
    "import-detector-map": (
        "import d --detector-map m --options o --db out/a.db --no-analyses",
        lambda: {
            "d": _table("when,detector,count,speed", [(time, f"{s}{lane}", n, kmh) for time, s, lane, n, _, kmh in traffic(4)]),
            "m": _table("detector,station,lane", [(f"{station}{lane}", station, lane) for station in "ABC" for lane in (1, 2)]),
            "o": b'stamps = "end"\ninterval_s = 30\ntimezone = "UTC"\nunits.speed_kmh = "km/h"\ncolumns.time = "when"\n',
        },
    ),
    "health": ("health d", lambda: {"d": _detectors()}),
    "density": (
        "density d --stations s --journeys j --cells out/cells --forecast out/forecast",
        lambda: {
            "d": _detectors(),
            "s": STATIONS.encode(),
            "j": _table("time,from_station,to_station,travel_time_s", [(MORNING + 50 * n, "A", "C", 44) for n in (1, 2)]),
        },
    ),
    "match": ("match u d --distance-km 3", lambda: {"u": _trucks(0), "d": _trucks(125)}),
    "platoons": ("platoons v", lambda: {"v": _vehicles()}),
    "convoys": (
        "convoys r --sensors s --history h",
        lambda: {"r": _reads(), "h": _reads(), "s": b"sensor,x_m,y_m\np,0,0\nq,900,0\nr,1800,50\n"},
    ),
    "behaviour": ("behaviour t", lambda: {"t": _tracks()}),
    "place": (
        "place r --costs c --budget 2 --objective balanced --time-limit 2",
        lambda: {"r": b"route,od,flow,links\n1,a,10,x y\n2,a,5,x z\n3,b,7,z w\n", "c": b"link,cost\nx,1\ny,2\nz,1\nw,1\n"},
    ),
    "train": ("train s --out out/model.onnx", lambda: {"s": _signatures()}),
    "replay-wim-pairs": (
        "replay r --protocol wim-pairs --db out/a.db",
        lambda: {"r": b"".join(weighing_line(n, f"30-DEC-2004 00:00:{2 * n:02}") for n in range(12))},
    ),
    "replay-wim-mon": ("replay r --protocol wim-mon --db out/a.db", lambda: {"r": MON * 6}),
    "replay-wim-caltrans": ("replay r --protocol wim-caltrans --db out/a.db", lambda: {"r": CALTRANS * 6}),
    "replay-candump": ("replay r --protocol ars408 --db out/a.db", lambda: {"r": _candump()}),
}  # fmt: skip


def _changed(luck, data):
    """A container's content is changed, and sometimes the container itself."""
    if data.startswith(b"PAR1") or (data.startswith((b"PK", b"\x1f\x8b")) and luck.random() < 0.4):
        return mutated(luck, data)
    if data.startswith(b"\x1f\x8b"):
        return gzip.compress(mutated_text(luck, gzip.decompress(data)))
    if not data.startswith(b"PK"):
        return mutated_text(luck, data)
    with zipfile.ZipFile(io.BytesIO(data)) as sound, zipfile.ZipFile(file := io.BytesIO(), "w") as changed:
        chosen = luck.choice([*sound.namelist(), *["xl/worksheets/sheet1.xml"] * 12])
        for name in sound.namelist():
            changed.writestr(name, mutated_text(luck, sound.read(name)) if name == chosen else sound.read(name))
    return file.getvalue()


def command_trial(target, folder):
    command, sound = COMMANDS[target][0].split(), COMMANDS[target][1]()

    def run(files):
        shutil.rmtree(folder / "out", ignore_errors=True)
        (folder / "out").mkdir()
        for name, data in files.items():
            (folder / name).write_bytes(data)
        # An overflow's warning reaches the user as a line of our source, and its result is seldom right.
        with chdir(folder), warnings.catch_warnings(action="error", category=RuntimeWarning):
            return CliRunner().invoke(main, command, catch_exceptions=False)

    assert (result := run(sound)).exit_code == 0, result.output

    def trial(luck):
        name = luck.choice(list(sound))
        result = run(sound | {name: _changed(luck, sound[name])})
        assert result.exit_code == 0 or "Error: " in result.output, result.output
        return 1

    return trial


TARGETS = {target: functools.partial(command_trial, target) for target in COMMANDS}
