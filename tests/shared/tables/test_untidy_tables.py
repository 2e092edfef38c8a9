"""Tables as agencies and spreadsheets write them."""

import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wayside import WaysideError
from wayside.tables import cells
from wayside.tables.columns import Number, NumberList, Text
from wayside.tables.read_options import ReadOptions
from wayside.tables.reading import read_table
from wayside.tables.sources import sheets
from wayside.tables.times import Time

COLUMNS = [Text("id"), Time("time"), Number("speed_kmh", allow_empty=True), Number("occupancy_pct", optional=True)]
# 06:30:00 and 07:45:20 UTC on 2 March 2026.
EXPECTED = [("a", 1772433000, 80.5, 8.9), ("b", 1772437520, 96.6, 12)]
HEADER = "id,time,speed_kmh,occupancy_pct\n"


def read(tmp_path, text=None, name="t.csv", **options):
    if text is not None:
        (tmp_path / name).write_text(text)
    table = read_table(tmp_path / name, COLUMNS, ReadOptions(**options))
    numbers = [table.numbers(each.name).round(1).tolist() for each in COLUMNS[1:]]
    return list(zip(table.text("id"), *numbers, strict=True))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a,1772433000,80.5,x,8.9\nb,1772437520,96.6,x,12", {"header": "id,time,speed_kmh,,occupancy_pct"}),
        ("id,Date,time,speed_kmh,occupancy_pct\na,2026-03-02,06:30,80.5,8.9\nb,2026-03-02T00:00:00,7:45:20,96.6,12", {}),
        ("id,d,t,speed_kmh,occupancy_pct\na,2.3.2026,07:30,80.5,8.9\nb,2.3.2026,08:45:20,96.6,12", {"columns": {"time": "d+t"}, "date_order": "dmy", "timezone": "Europe/Zurich"}),
        (HEADER + "a,6:30 AM,80.5,8.9\nb,07:45:20,96.6,12", {"date": "2026-03-02"}),
        (HEADER + "a,1772433000000,80.5,8.9\nb,1772437520000,96.6,12", {}),
        (HEADER + "a,202603020630,80.5,8.9\nb,20260302074520,96.6,12", {}),
        (HEADER + "a,2026-03-02-06-30-00-000,80.5,8.9\nb,2026-03-02-07-45-20-000,96.6,12", {}),
        (HEADER + "a,6.5,80.5,8.9\nb,7.7555556,96.6,12", {"units": {"time": "hours"}, "date": "2026-03-02"}),
        (HEADER + "a,46083.27083,80.5,8.9\nb,46083.32315,96.6,12", {"units": {"time": "days"}}),
        (HEADER + "a,1772433000,80.5 km/h,8.9%\nb,1772437520,60 mph,12 %", {}),
        (HEADER + ",s,mph,%\na,1772433000,50,8.9\nb,1772437520,60,12", {}),
        ("ID,Time,Speed (mph),Occupancy [%]\na,1772433000,50,8.9\nb,1772437520,60,12", {}),
        (HEADER + "a,1772433000,22.36,0.089\nb,1772437520,26.83,.12", {"units": {"speed_kmh": "m/s", "occupancy_pct": "fraction"}}),
        (HEADER + "a,1772433000,80.5,8.9\n" + HEADER + "b,1772437520,96.6,12\nTotal,,177.1,20.9", {}),
        (HEADER.replace("id", "key") + "a,1772433000,80.5,8.9\nb,1772437520,96.6,12", {"columns": {"id": ["number", "key"]}}),
    ],
)  # fmt: skip
def test_each_spelling_gives_the_same_values(tmp_path, text, options):
    assert read(tmp_path, text, **options) == EXPECTED


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["About this report"])
    sheet = workbook.create_sheet("Data")
    sheet.append(HEADER.strip().split(","))
    for name, time, speed, percent in EXPECTED:
        sheet.append([name, datetime.fromtimestamp(time, UTC).replace(tzinfo=None), speed, percent / 100])
        sheet.cell(sheet.max_row, 4).number_format = "0.0%"
    workbook.save(tmp_path / "t.xlsx")
    assert read(tmp_path, name="t.xlsx") == EXPECTED
    with pytest.raises(WaysideError, match="no sheet 'Other', only Sheet, Data"):
        read(tmp_path, name="t.xlsx", sheet="Other")

    with zipfile.ZipFile(tmp_path / "t.xlsx") as sound, zipfile.ZipFile(tmp_path / "entity.xlsx", "w") as changed:
        for name in sound.namelist():
            declared = b'<!DOCTYPE worksheet [<!ENTITY e "1">]><worksheet'
            changed.writestr(name, sound.read(name).replace(b"<worksheet", declared, name.endswith("sheet2.xml")))
    with pytest.raises(WaysideError, match="damaged Excel workbook"):
        read(tmp_path, name="entity.xlsx")


def test_parquet(tmp_path):
    import pyarrow.parquet

    rows = [dict(zip(HEADER.strip().split(","), (name, datetime.fromtimestamp(time, UTC), *rest), strict=True)) for name, time, *rest in EXPECTED]  # fmt: skip
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), tmp_path / "t.parquet")
    assert read(tmp_path, name="t.parquet") == EXPECTED
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "t.parquet").read_bytes()[:-20])
    with pytest.raises(WaysideError, match="damaged Parquet"):
        read(tmp_path, name="cut.parquet")


@pytest.mark.parametrize("block_bytes", [300, 2**21])
def test_a_few_bad_rows_are_skipped_and_named_and_many_are_an_error(tmp_path, capsys, monkeypatch, block_bytes):
    monkeypatch.setattr("wayside.tables.text.BLOCK_BYTES", block_bytes)
    rows = [f"v{n},{1772433000 + n},90,5" for n in range(200)]
    rows[10], rows[50], rows[120] = "v,1772433000,fast,5", "v,1,2,3,4,5", 'v,"1772433000,90,5'
    assert [row[0] for row in read(tmp_path, HEADER + "\n".join(rows))] == [f"v{n}" for n in range(200) if n not in (10, 50, 120)]  # fmt: skip
    said = capsys.readouterr().err
    assert all(
        each in said for each in ("line 12: speed_kmh 'fast'", "line 52: has 6 values", "line 122: is not valid")
    )
    rows[150:153] = ["junk"] * 3
    with pytest.raises(WaysideError, match=r"line 12: .*; 6 of 200 rows are bad"):
        read(tmp_path, HEADER + "\n".join(rows))


def test_a_date_far_down_the_file_settles_the_order_of_all(tmp_path, monkeypatch):
    monkeypatch.setattr("wayside.tables.text.BLOCK_BYTES", 200)
    rows = read(tmp_path, HEADER + "a,02/03/2026 06:30,1,1\n" * 100 + "b,13/03/2026 00:00,1,1\n")
    assert rows[0][1] == EXPECTED[0][1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HEADER + "".join(f"a,{6 + n / 3000},1,1\n" for n in range(9)), {}, "give --unit time=hours"),
        (HEADER + "a,1,5 kg,1", {}, "unit of something else"),
        (HEADER + "a,1,5,1", {"units": {"speed_kmh": "knots"}}, "cannot be in knots; it takes km/h"),
        ("id,date,time,speed_kmh\na,2026-03-02,,1", {}, "line 2: time .* is empty"),
        ("a,1772433000,80.5", {}, "--header if the file has none"),
    ],
)
def test_what_cannot_be_known_names_its_option(tmp_path, text, options, message):
    with pytest.raises(WaysideError, match=message):
        read(tmp_path, text, **options)


def test_loads_in_kilonewtons_and_then_spacings_side_by_side(tmp_path):
    (tmp_path / "t.csv").write_text("W1,W2,W3,length,A1,A2\n49.03,98.07,,9,4.5,\n58.84,78.45,78.45,12,3.6,1.3\n")
    options = ReadOptions(columns={"axle_kg": "W*", "spacing_m": "A*"}, units={"axle_kg": "kN"})
    table = read_table(tmp_path / "t.csv", [NumberList("axle_kg"), NumberList("spacing_m")], options)
    assert [each.round(-1).tolist() for each in table.number_lists("axle_kg")] == [[5000, 10_000], [6000, 8000, 8000]]
    assert [each.tolist() for each in table.number_lists("spacing_m")] == [[4.5], [3.6, 1.3]]


CELL = st.sampled_from(["", "1", " 2", "a b", '"q"', '"x,y"', '"a""b"', ' "s"', 'in"ch', '"open', '"l\nf"', "é"])


@settings(max_examples=200, deadline=None)
@given(st.lists(st.lists(CELL, min_size=2, max_size=3).map(",".join), min_size=1, max_size=3))
def test_pyarrow_splits_as_the_csv_module_does_or_not_at_all(lines):
    text = "\n".join(lines) + "\n"
    if fast := cells._split_with_arrow(text, ",", 3, [0, 1, 2]):
        slow = cells._split_with_csv(text, ",", 3, [0, 1, 2])
        assert (slow.broken, slow.lines.tolist()) == ([], fast.lines.tolist())
        for place in range(3):
            assert len({tuple(np.char.strip(b.columns[place].values)[b.columns[place].codes]) for b in (fast, slow)}) == 1  # fmt: skip


def test_pyarrow_takes_a_regular_block():
    assert cells._split_with_arrow('1,"a,b"\n2,c\n', ",", 2, [1]).columns[1].values == ["a,b", "c"]


def test_a_totals_row_is_no_member_of_a_list_and_wide_digits_are_digits(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("sensor,x_m\n\uff11\uff12,\uff15\n3,7\nTotal,12\n", encoding="utf-8")
    table = read_table(tmp_path / "t.csv", [Text("sensor", unique=True), Number("x_m")], skip=False)
    assert (table.text("sensor"), table.numbers("x_m").tolist()) == (["12", "3"], [5, 7])
    assert "skipped 1 totals row" in capsys.readouterr().err


def test_a_format_in_a_workbooks_last_column_does_not_widen_its_rows(tmp_path):
    sheet = (workbook := openpyxl.Workbook()).active
    for row in [HEADER.strip().split(","), *EXPECTED]:
        sheet.append(row)
        sheet.cell(sheet.max_row, 16_384).number_format = "0.0"
    workbook.save(tmp_path / "t.xlsx")
    assert read(tmp_path, name="t.xlsx") == EXPECTED
    assert sum(len(block) for each in sheets(tmp_path / "t.xlsx", ReadOptions()) for block in each) < 1000
