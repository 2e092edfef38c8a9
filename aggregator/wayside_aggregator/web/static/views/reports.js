// The reports of `wayside report`: choose one, see its chart and table, and download it.
import { siteLink } from "../address.js";
import { bestMatch, dates, field, nameBox, pager, toolbar } from "../controls.js";
import { card, empty, h, note, table } from "../dom.js";
import { save } from "../download.js";
import { ask, Refused } from "../server.js";
import { convert, isoDay, unit } from "../units.js";
import { className, histogram, laneName, lines, ranked } from "./traffic_charts.js";

export const refreshMs = 300_000;
const PAGE = 50;
// With more sites than this, a report of them all is made only when it is asked for.
const FEW_SITES = 30;
const ALL = "*";
let last = { key: null };

export async function load(query, frame) {
  const [kinds, names] = await Promise.all([ask("api/v1/reports"), ask("views/names")]);
  const kind = kinds.find((each) => each.name === query.report) ?? kinds[0];
  const weekBefore = isoDay(Math.max(frame.earliest, frame.time - 1 - 6 * 86_400));
  const usual = [kind.name === "aadt" ? isoDay(frame.earliest) : weekBefore, isoDay(frame.time - 1)];
  const days = query.first ? [query.first, query.last ?? query.first] : usual.sort();
  const places = kind.of_roads ? names.roads : names.sites;
  const everywhere = query.choice === ALL || (!places.includes(query.choice) && places.length <= FEW_SITES);
  const place = everywhere ? null : places.includes(query.choice) ? query.choice : places[0];
  const short =
    d3.utcDay.count(new Date(days[0]), new Date(days[1])) < 3 && kind.periods[0] === "day" && kind.name !== "quality";
  const asked = {
    start: days[0],
    end: d3.utcFormat("%Y-%m-%d")(d3.utcDay.offset(new Date(days[1]), 1)),
    [kind.of_roads ? "road" : "site"]: place,
    by: kind.periods.includes(query.by) ? query.by : short ? "hour" : kind.periods[0],
    split: kind.splits.includes(query.split) ? query.split : null,
    ...Object.fromEntries(kind.options.map((name) => [name, query[name]])),
  };
  // Turning a page does not make the report again.
  const key = JSON.stringify([kind.name, asked, Math.floor(frame.latest / 60)]);
  if (key !== last.key) last = { key, report: await ask(`api/v1/reports/${kind.name}`, asked).catch(refusal) };
  return { kinds, kind, places, place, days, asked, report: last.report };
}

function refusal(error) {
  if (error instanceof Refused) return { columns: [], rows: [], notes: [`This cannot be reported: ${error.message}.`] };
  throw error;
}

export function draw(data, frame) {
  const { kind, asked, report } = data;
  const notes = report.notes.map(note);
  if (!report.rows.length) return [choices(data, frame), card(kind.title, 12, empty(report.notes.join(" ")))];
  const page = Math.min(Number(frame.page) || 0, Math.floor((report.rows.length - 1) / PAGE));
  const columns = report.columns.filter((column) => column !== "time");
  const rows = report.rows
    .slice(page * PAGE, (page + 1) * PAGE)
    .map((row) => columns.map((column) => cell(column, row[column])));
  const download = async () => save(kind.name, await ask(`api/v1/reports/${kind.name}`, { ...asked, format: "csv" }));
  return [
    choices(data, frame),
    card(kind.about.slice(0, -1), 12, [picture(kind, report.rows, asked.by), notes]),
    card(
      "Table",
      12,
      [
        table(
          columns.map((column) => column.replaceAll("_", " ")),
          rows,
          "figures",
        ),
        pager(page, PAGE, report.rows.length, (to) => frame.go({ page: to })),
      ],
      h("button", { class: "small", "aria-label": "Download the table as CSV", onclick: download }, "↓ CSV"),
    ),
  ];
}

function cell(column, value) {
  if (value === null) return "–";
  if (column === "site" || column === "next_site") return h("a", { href: siteLink(value) }, value);
  if (column === "local_time") return value.slice(0, 16).replace("T", " ");
  if (typeof value !== "number" || column === "year") return String(value);
  return d3.format(Math.abs(value) >= 100 ? ",.0f" : ",.3~f")(value);
}

function choices({ kinds, kind, places, place, days, asked }, frame) {
  const change = (name) => (value) => frame.go({ [name]: value, page: null });
  const select = (label, name, options, chosen) =>
    field(
      label,
      h(
        "select",
        { "aria-label": label, onchange: (event) => change(name)(event.target.value) },
        options.map(([value, text]) => h("option", { value, selected: value === (chosen ?? "") }, text)),
      ),
    );
  const same = (names) => names.map((name) => [name, name]);
  const limit = (name) =>
    h("input", {
      type: "number",
      step: "any",
      "aria-label": kind.labels[name],
      value: frame[name] ?? "",
      onchange: (event) => change(name)(event.target.value),
    });
  const where = kind.of_roads ? "Road" : "Site";
  return toolbar(
    select(
      "Report",
      "report",
      kinds.map((each) => [each.name, each.title]),
      kind.name,
    ),
    places.length > 1 &&
      field(
        where,
        nameBox(where, places, place, (text) => change("choice")((text && bestMatch(places, text)) || ALL), "all"),
      ),
    kind.periods.length > 0 && select("By", "by", same(kind.periods), asked.by),
    kind.splits.length > 0 && select("Split", "split", [["", "none"], ...same(kind.splits)], asked.split),
    kind.options.map((name) => field(kind.labels[name], limit(name))),
    dates(frame, days),
  );
}

function picture({ picture: name, charts }, rows, by) {
  if (name === "speed-bins") return histogram(rows, "speed", "vehicles");
  if (name === "spectra")
    return [
      histogram(
        rows.filter((row) => row.load === "gross"),
        "weight",
        "count",
        null,
        rows,
      ),
      note("Gross weights. The table has the axle groups too."),
    ];
  const places = new Set(rows.map((row) => row.site ?? row.road));
  const nameOf = (row) =>
    [
      places.size > 1 && (row.site ?? row.road),
      "lane" in row ? laneName(row) : "direction" in row && `direction ${row.direction}`,
      "class" in row && className(row.class),
      row.recurring === "no" && "not recurring",
      "ahead_min" in row && `${row.quantity === "speed_kmh" ? "speed" : "travel time"} in ${row.ahead_min} min`,
      row.peak ?? row.day_type ?? row.year,
    ]
      .filter(Boolean)
      .join(", ") ||
    (row.site ?? row.road);
  if (name === "reliability") {
    const series = (column, words) =>
      rows.map((row) => ({ name: `${nameOf(row)}, ${words}`, x: row.hour, value: row[column] / 60 }));
    const points = d3.sort([...series("mean_s", "mean"), ...series("p95_s", "95th percentile")], (point) => point.name);
    return lines(points, "minutes", { rows, zero: true, xLabel: "hour of setting off" });
  }
  const chart = charts.find((each) => rows.some((row) => row[each.column] !== null)) ?? charts[0];
  if (!chart) return [];
  const label = chart.unit ? `${chart.label}, ${unit(chart.unit)}` : chart.label;
  const points = rows.map((row) => ({
    name: nameOf(row),
    time: row.time,
    value: chart.unit ? convert(chart.unit, row[chart.column]) : row[chart.column],
  }));
  const overTime = "time" in rows[0] && new Set(points.map((point) => point.name)).size < points.length;
  return overTime
    ? lines(points, label, { by: by === "all" ? null : by, rows, zero: chart.from_zero })
    : ranked(points, label, rows);
}
