// The wall view: headline numbers, the map, what needs attention, the space-time diagram and the forecasts.
import { siteLink } from "../address.js";
import { dates } from "../controls.js";
import { badge, card, choose, empty, h, stat, table } from "../dom.js";
import { loadLayout, mapCard } from "../map/card.js";
import { ask } from "../server.js";
import { duration, number, show } from "../units.js";
import { alertItem } from "./alerts.js";
import { spaceTime } from "./spacetime.js";

const SITES_ON_THE_WALL = 12;

export async function load({ at, choice, first, last, colour }, frame) {
  const query = { at, choice, first, last, forecasts: Number(colour) > 0 };
  const [data] = await Promise.all([ask("views/road", query), loadLayout(frame.layout)]);
  return { ...data, layout: frame.layout };
}

export function draw({ network, ahead, space_time: diagram, open, sites }, frame) {
  const ill = sites.filter((site) => site.problem);
  const queue = d3.greatest(network.queues, (each) => each.length_km);
  const trip = d3.greatest(network.travel_times, (each) => each.travel_time_s - each.free_flow_s);
  const known = network.density.length > 0;
  const hours = diagram.span_s > 3600 ? `${number(diagram.span_s / 3600)} hours` : "hour";
  return [
    stat(
      "Longest queue",
      queue ? show("distance", queue.length_km, 1) : known ? "None" : "–",
      queue
        ? `on ${queue.road}, at ${show("speed", queue.speed_kmh)}`
        : known
          ? "traffic is flowing"
          : "no estimate for this time",
      Boolean(queue),
    ),
    stat(
      "Travel time",
      trip ? duration(trip.travel_time_s) : "–",
      trip ? `on ${trip.road}; ${duration(trip.free_flow_s)} when clear` : "no estimate for this time",
    ),
    stat("Open alerts", number(open.total), "in the last day", open.total > 0),
    stat(
      "Healthy sites",
      `${number(sites.length - ill.length)} of ${number(sites.length)}`,
      ill.length ? `worst: ${ill[0].site}` : sites.length ? "nothing to mend" : "no site has been heard",
      ill.length > 0,
    ),
    mapCard(network, ahead, sites, frame),
    attention(ill, open, frame),
    card(
      frame.first ? "Measured speed" : `Speed over the last ${hours}`,
      8,
      [diagram.road && dates(frame), spaceTime(diagram, !frame.first)],
      choose("Road", diagram.roads, diagram.road, (choice) => frame.go({ choice })),
    ),
    card(diagram.road ? `Forecast for ${diagram.road}` : "Forecast", 4, forecast(diagram, network)),
  ];
}

function attention(ill, open, frame) {
  const total = ill.length + open.total;
  if (!total) return card("Needs attention", 4, empty("No open alerts, and no site has a problem."));
  const ofSite = (site) =>
    h(
      "a",
      { class: "item", href: siteLink(site.site) },
      h("div", {}, `Site ${site.site}`, h("small", {}, site.problem)),
    );
  const items = [
    ...open.alerts.map((alert) => alertItem(alert, frame)),
    ...ill.slice(0, SITES_ON_THE_WALL).map(ofSite),
  ];
  return card(
    "Needs attention",
    4,
    [
      h("div", { class: "list", style: "--tall: clamp(380px, 58vh, 760px)" }, items),
      h("a", { class: "more", href: frame.link({ view: "attention" }) }, `See all ${number(total)}`),
    ],
    badge(number(total), "bad"),
  );
}

function forecast({ road, ahead, record }, network) {
  if (!ahead.length) return empty("There is no forecast for this time.");
  const [trips, queues, cells] = [network.travel_times, network.queues, network.density].map((rows) =>
    rows.filter((row) => row.road === road),
  );
  const now = {
    travel_time_s: d3.sum(trips, (trip) => trip.travel_time_s),
    travel_time_sd: d3.sum(trips, (trip) => trip.travel_time_sd),
    queues,
    sites: cells.filter((cell) => cell.site),
  };
  const rows = [...(trips.length ? [now] : []), ...ahead].map((each) => [
    each.ahead_min ? `In ${each.ahead_min} min` : "Now",
    `${duration(each.travel_time_s)} ± ${duration(each.travel_time_sd)}`,
    each.queues.length ? show("distance", d3.fsum(each.queues.map((queue) => queue.length_km)), 1) : "None",
    show(
      "speed",
      d3.min(each.sites, (site) => site.speed_kmh),
    ),
  ]);
  return [table(["", "Travel time", "Queues", "Slowest"], rows, "figures"), record.length > 0 && pastErrors(record)];
}

function pastErrors(record) {
  const rows = record.map((each) => [
    each.ahead_min ? `${each.ahead_min} min ahead` : "Setting off",
    `${number(each.error)}%`,
    `${number(each.as_now_error)}%`,
  ]);
  return table(["Error in the last day", "Stated", "“As now”"], rows, "figures");
}
