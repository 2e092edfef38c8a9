"""DATEX II measured data as a format of detector files, with flows an hour in place of counts."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from wayside.detectors.block import Rows, new_rows
from wayside.detectors.formats.base import ROWS_A_PART, FileFormat, FileToRead
from wayside.detectors.formats.datex.measured import MeasuredData
from wayside.detectors.formats.datex.xml_events import is_xml
from wayside.detectors.options import DetectorOptions
from wayside.formats.records import Flag


class Datex(FileFormat):
    name = "DATEX II measured data"
    # For a site that no table describes: what the Dutch national feed and most others use.
    usual_period_s = 60.0

    def __init__(self, file: FileToRead) -> None:
        super().__init__(file)
        measures = {each.name: each.measures for each in file.listed if each.measures}
        self._data = MeasuredData(file.path, measures, file.options.timezone or "UTC")
        self.skipped, self.stamps = self._data.skipped, file.options.stamps or "start"

    @classmethod
    def recognises(cls, path: Path, start: bytes, options: DetectorOptions) -> bool:
        return is_xml(path)

    def rows_read(self) -> int:
        return self._data.totals["records"]

    def units(self) -> dict[str, str]:
        return {"count": "veh/h", "speed_kmh": "km/h"}

    def parts(self) -> Iterator[Rows]:
        """`period_s` is 0 where neither the file nor the site table gives it."""
        readings = self._data.lanes(self._file.progress)
        while part := list(islice(readings, ROWS_A_PART)):
            rows = new_rows(len(part))
            for field in ("time", "line", "lane", "occupancy_pct", "speed_kmh"):
                rows[field] = [getattr(each, field) for each in part]
            rows["count"] = [each.flow_vph for each in part]
            rows["period_s"] = [each.period_s or 0 for each in part]
            rows["station"] = [self._file.stations.number(each.site) for each in part]
            rows["flags"] = [Flag.DEVICE_ERROR * each.faulty for each in part]
            yield rows

    def notes(self) -> list[str]:
        totals = self._data.totals
        faulty = {
            name: f"{totals[f'faulty {name}']:,} are marked faulty, {totals[f'false zero {name}']:,} of them zeros"
            for name in ("flow", "speed")
        }
        flows = f"{totals['flow']:,} flows sum to {totals['sum of flow']:,} veh/h with their length bands"
        notes = [
            f"{flows}; {faulty['flow']}",
            f"of {totals['speed']:,} speeds, {totals['no speed']:,} are -1; {faulty['speed']}",
        ]
        if self._data.undescribed:
            cause = "so their lanes and length bands are inferred from the order of their values; give --stations"
            notes.append(f"{len(self._data.undescribed):,} sites are in no site table, {cause}")
        return notes
