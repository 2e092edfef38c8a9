// One site: its traffic against a usual day, classes, speeds, weights, latest vehicles, devices and faults.
// A card is left out where the site has nothing to put in it.
import { dates, toolbar } from "../controls.js";
import { card, choose, empty, h, note, stat, table } from "../dom.js";
import { ask } from "../server.js";
import { clock, convert, date, dayAndTime, isoDay, number, setZone, show, unit } from "../units.js";
import { latestVehicles } from "./site_vehicles.js";
import { problemText, stateBadge } from "./sites.js";
import { className, histogram, laneName, lines, percent, ranked, volumeBars } from "./traffic_charts.js";

export const tab = "sites";
export const refreshMs = 10_000;
export const load = ({ at, choice, first, last }) => ask("views/site", { at, choice: choice ?? "", first, last });

// Cars outnumber loaded trucks so far that the gross spectrum starts above them.
const LIGHTEST_TRUCK_KG = 3500;

export function draw(data, frame) {
  if (!data.site) return [card("Site", 12, empty(`There is no site called ${frame.choice ?? "that"}.`))];
  setZone(data.zone);
  const counted = data.volume.some((row) => row.vehicles !== null);
  const [by, span] = data.brief ? ["5min", data.brief] : [data.by, data.span];
  const usual = data.usual ? "against a usual day" : `by ${data.brief ? "five minutes" : by}`;
  const hasClasses = data.classes.some((row) => row.class !== "unknown");
  return [
    heading(data, frame),
    headlines(data, frame),
    card(
      `Traffic ${usual}`,
      hasClasses ? 8 : 12,
      counted
        ? volumeBars(data.volume, by, span, data.usual)
        : empty("Nothing was counted in these days. That is no data, and not an empty road."),
    ),
    hasClasses && card("Classes", 4, classes(data.classes)),
    speeds(data),
    weights(data, frame),
    data.vehicles.length > 0 && card("Latest vehicles", 12, latestVehicles(data.vehicles)),
    card("Lanes", 6, data.lanes.length ? lanes(data.lanes) : empty("No lane reported in these days.")),
    card("Devices and faults", 6, equipment(data, frame)),
  ];
}

function heading({ site, health, places, span, forecast }, frame) {
  const where = places.map((place) => `${place.road} at ${show("distance", place.km, 1)}`).join(" and ");
  const ahead = forecast.map(
    (each) => `${show("speed", each.speed_kmh)} ${each.ahead_min ? `in ${each.ahead_min} min` : "now"}`,
  );
  return toolbar(
    h(
      "div",
      { class: "title" },
      h("h2", {}, site, health && stateBadge(health)),
      h("span", { class: "dim" }, [where, ahead.join(", ")].filter(Boolean).join(" · ")),
    ),
    dates(frame, [isoDay(span[0]), isoDay(span[1] - 1)]),
  );
}

function headlines({ total: [total], speed: [speed], peaks, weights: classes, volume, by, brief, span, usual }, frame) {
  const peak = d3.greatest(peaks, (row) => row.vehicles);
  const periods = d3.rollup(
    volume,
    (own) => ({ vehicles: d3.sum(own, (row) => row.vehicles), coverage: d3.min(own, (row) => row.coverage) }),
    (row) => row.time,
  );
  const [busiestAt, busiest] = d3.greatest(periods, ([, period]) => period.vehicles) ?? [];
  const named = { day: "%a %-d %b %Y", month: "%B %Y" }[by] ?? "%a %-d %b %H:%M";
  const trucks = d3.sum(classes, (row) => (row.class >= 4 ? row.vehicles : 0));
  const single = speed?.basis === "vehicles";
  const watchedS = (total?.coverage ?? 0) * (span[1] - span[0]);
  const passedS = Math.max(Math.min(span[1], frame.latest) - span[0], watchedS, 1);
  return [
    stat("Vehicles", number(total?.vehicles), `${percent(watchedS / passedS)} of the time watched`),
    peak
      ? stat("Peak hour", number(peak.vehicles), `from ${dayAndTime(peak.time)}`)
      : stat(
          `Busiest ${brief ? "five minutes" : by}`,
          number(busiest?.vehicles || null),
          busiest?.vehicles ? d3.timeFormat(named)(date(busiestAt)) : "nothing counted",
        ),
    stat(
      "Mean speed",
      show("speed", speed?.mean_kmh),
      single ? `85th percentile ${show("speed", speed.p85_kmh)}` : speed?.basis ? "of lanes' means" : "not measured",
    ),
    classes.length
      ? stat(
          "Trucks and buses",
          number(trucks),
          `${number(d3.sum(classes, (row) => row.esal))} equivalent single axles`,
        )
      : comparison(periods, usual, brief ? "five minutes" : by),
  ];
}

// Of the periods that were wholly watched.
function comparison(periods, usual, by) {
  const whole = new Map([...periods].filter(([, period]) => period.coverage >= 0.9));
  const alike = usual?.hours.filter((hour) => whole.has(hour.time)) ?? [];
  const ratio = d3.sum(alike, (hour) => whole.get(hour.time).vehicles) / d3.sum(alike, (hour) => hour.vehicles);
  return Number.isFinite(ratio)
    ? stat(`Against a usual ${usual.kind}`, d3.format("+.0%")(ratio - 1), `over ${alike.length} hours`)
    : stat(
        `A mean ${by}`,
        number(d3.mean(whole.values(), (period) => period.vehicles)),
        `of ${number(whole.size)} wholly watched`,
      );
}

function classes(rows) {
  const whole = d3.sum(rows, (row) => row.vehicles);
  const bars = rows.map((row) => ({ name: className(row.class), value: row.vehicles }));
  return ranked(bars, "vehicles", rows, (value) => percent(value / whole, 1));
}

function speeds({ speed: [speed], speeds: rows, speed_bins: bins, by, span }) {
  if (!bins.length) return [];
  const single = speed.basis === "vehicles";
  const series = { mean: "mean_kmh", ...(single && { "85th percentile": "p85_kmh" }) };
  const points = Object.entries(series).flatMap(([name, column]) =>
    rows.map((row) => ({ name, time: row.time, value: convert("speed", row[column]) })),
  );
  return [
    card(`Speed by ${by}`, 8, lines(points, unit("speed"), { by, rows, span, zero: true })),
    card(
      single ? "Speeds" : "Lanes' five-minute speeds",
      4,
      histogram(bins, "speed", "vehicles", single ? speed.p85_kmh : null),
    ),
  ];
}

function weights({ spectra, scale, span }, frame) {
  if (!spectra.length) return [];
  const groups = [...new Set(spectra.map((row) => row.load))].filter((load) => load !== "gross");
  const group = groups.find((load) => load === (frame.group ?? "tandem")) ?? groups[0];
  const gross = spectra.filter((row) => row.load === "gross");
  const trucks = gross.filter((row) => row.from_kg >= LIGHTEST_TRUCK_KG);
  const trend = frame.trend === "tandem spacing" ? frame.trend : "steer axle";
  const [kind, column, sample] =
    trend === "steer axle" ? ["weight", "steer_kg", "trucks"] : ["length", "tandem_spacing_m", "drive_tandems"];
  // A mean of a few trucks says more about them than about the scale.
  const points = scale.map((row) => ({
    name: laneName(row),
    time: row.time,
    value: row[sample] >= 5 ? convert(kind, row[column]) : null,
  }));
  const judged = points.filter((point) => points.some((other) => other.name === point.name && other.value !== null));
  const chooser = (label, options, chosen, name) =>
    choose(label, options, chosen, (value) => frame.go({ [name]: value }));
  return [
    card(
      trucks.length ? `Gross weights over ${show("weight", LIGHTEST_TRUCK_KG, 1)}` : "Gross weights",
      4,
      histogram(trucks.length ? trucks : gross, "weight", "count", null, gross),
    ),
    card(
      "Axle loads",
      4,
      group
        ? histogram(
            spectra.filter((row) => row.load === group),
            "weight",
            "count",
          )
        : empty("The scale gives no axles."),
      chooser("Axle group", groups, group, "group"),
    ),
    card(
      "Scale check",
      4,
      judged.length
        ? [
            lines(judged, `${unit(kind)}, five-axle semis`, { rows: scale, span, margin: 0.1 }),
            note("A sound scale holds these level."),
          ]
        : empty("It takes five-axle semi-trailers to judge a scale by."),
      chooser("Trend", ["steer axle", "tandem spacing"], trend, "trend"),
    ),
  ];
}

function lanes(rows) {
  const cells = (row) => [
    laneName(row),
    percent(row.coverage),
    number(row.intervals),
    number(row.flagged_intervals),
    number(row.lost_intervals),
    row.passages ? percent(row.flagged_passages / row.passages, 1) : "–",
  ];
  return table(["Lane", "Watched", "Intervals", "Flagged", "Lost", "Vehicles flagged"], rows.map(cells), "figures");
}

function equipment({ health, devices, joining, faults }, frame) {
  const device = (row) => [
    row.device,
    clock(row.time),
    percent(row.up),
    number(row.readings),
    number(row.garbled_bytes),
    number(row.lost_frames),
  ];
  const seconds = (value) => (value === null ? "not known" : `${value.toFixed(1)} s`);
  const joined = (row) => [row.device, seconds(row.lag_s), seconds(row.clock_ahead_s), percent(row.joined)];
  const fault = (row) => [
    `${row.what} (${row.place})`,
    dayAndTime(row.time),
    row.cleared ? dayAndTime(row.cleared) : "not cleared",
  ];
  return [
    health?.problems.map((each) => problemText(each, frame)),
    devices.length
      ? [
          table(
            ["Device", "Last report", "Up", "Readings", "Garbled bytes", "Lost frames"],
            devices.map(device),
            "figures",
          ),
          note("Over its last hour of reports."),
        ]
      : note("No device has reported. A site from an agency's files has none."),
    joining.length
      ? [
          table(["Device", "Lag", "Clock ahead", "Joined"], joining.map(joined), "figures"),
          note("Learned from the traffic, beside the lane's most believed sensor."),
        ]
      : [],
    faults.length ? table(["Fault", "From", "Until"], faults.map(fault)) : note("No fault was found in these days."),
  ];
}
