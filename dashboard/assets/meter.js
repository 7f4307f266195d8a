// One meter's view.

import { choice, meterQuery, parameters } from "./address.js";
import { alertItem, badges } from "./alerts.js";
import { h, muted, render, tile } from "./dom.js";
import { energyTiles } from "./energy.js";
import { againstNaive, amount, duration, isEnergy, percent, plural, power, unitOf, words } from "./format.js";
import { bandName, showLoad } from "./load-chart.js";
import { dayAndClock, span, stamp, zoneName } from "./time.js";

const RANGES = [1, 3, 7];
const FLAGGED_RUNS_SHOWN = 8;

export function showMeter(meter) {
  const days = RANGES.find((range) => String(range) === parameters().get("days")) ?? (innerWidth < 700 ? 1 : 3);
  document.title = `${meter.meter_id} · Kilocast`;
  render("meter-head", head(meter));
  render("meter-tiles", tiles(meter));
  render("meter-title", "Load and forecast", meter.unit && muted(` · ${unitOf(meter)}`));
  render("ranges", RANGES.map((range) => choice({ days: range }, range === days, plural(range, "day"))));
  showLoad("meter", meter, days);
  render("meter-alerts",
    meter.changed_at && h("li", {}, `Its load changed for good around ${stamp(meter.changed_at, meter.timezone)}. The forecast follows it.`),
    meter.alerts.length === 0 && h("li", { class: "muted" }, "None open."),
    [...meter.alerts, ...meter.cleared].map((alert) => alertItem(alert, { named: false })));
  render("leads", leads(meter));
  render("members", members(meter));
  render("flags", flagged(meter));
}

function head(meter) {
  const facts = [meter.model, `every ${duration(meter.step)}`, `times in ${zoneName(meter.timezone)}`];
  return [
    h("a", { class: "button", href: "./" }, "← Fleet"),
    h("h1", {}, meter.meter_id),
    badges(meter),
    h("span", { class: "facts muted" }, facts.join(" · ")),
    h("a", { class: "button", href: `api/history.csv${meterQuery(meter.meter_id)}`, download: "" }, "Download CSV"),
    h("a", { class: "button", href: `api/forecast${meterQuery(meter.meter_id)}` }, "JSON"),
  ];
}

function tiles(meter) {
  const { coming, timezone } = meter;
  const figure = (value) => [amount(value), h("small", {}, ` ${meter.unit ?? ""}`)];
  const inPower = (value) => isEnergy(meter) && value !== null && `${power(value * meter.watts_per_unit).join(" ")} · `;
  const horizon = duration(coming.forecast.length * meter.step);
  const timeOf = (place) => dayAndClock(meter.issued_at + place * meter.step, timezone);
  const peak = coming.forecast.indexOf(Math.max(...coming.forecast));
  const interval = meter.band && `${bandName(meter)} ${amount(coming.low[0])} to ${amount(coming.high[0])}`;
  return [
    tile(`Last ${duration(meter.step)}`, figure(meter.load), [inPower(meter.load), `up to ${stamp(meter.issued_at, timezone)}`]),
    tile(`Next ${duration(meter.step)}`, figure(coming.forecast[0]), interval),
    tile(`Peak of the next ${horizon}`, figure(coming.forecast[peak]), [inPower(coming.forecast[peak]), timeOf(peak)]),
    energyTiles(meter.energy, timezone),
    coming.limit[0] !== null && limitTile(coming, figure, timeOf),
    tile("Error (WAPE)",
      [percent(meter.wape), meter.wape !== null && h("small", {}, ` naive ${percent(meter.naive_wape)}`)],
      skillDetail(meter.skill)),
  ];
}

function limitTile({ forecast, limit }, figure, timeOf) {
  const margins = forecast.map((value, place) => limit[place] - value);
  const least = Math.min(...margins);
  const place = margins.indexOf(least);
  return tile(least < 0 ? "Forecast over the limit" : "Room under the limit",
    figure(Math.abs(least)),
    `${timeOf(place)}, limit ${amount(limit[place])}`,
    least < 0 ? "bad" : "");
}

function skillDetail(skill) {
  if (skill === null) return "no comparison yet";
  return `${againstNaive(skill)} ${Math.abs(skill) < 0.005 ? "as" : "than"} naive`;
}

function leads(meter) {
  const rows = Object.entries(meter.wape_by_lead).map(([band, wape]) => [band.replace("-", "–").replace("h", " h"), wape]);
  if (rows.length === 0) return muted("No forecast has been scored yet.");
  return [
    bars([...rows, ["Naive, all leads", meter.naive_wape, "naive"]], 1),
    h("p", { class: "muted" }, "WAPE of recent days, by how far ahead the forecast was made."),
  ];
}

function members(meter) {
  const rows = Object.entries(meter.members).sort((one, other) => other[1] - one[1]);
  if (rows.length === 0) return muted(`${meter.model} is running as a single model.`);
  return [bars(rows, 0), h("p", { class: "muted" }, "Each member's share in the forecast.")];
}

function bars(rows, digits) {
  const most = Math.max(...rows.map(([, value]) => value)) || 1;
  const bar = (value) => h("rect", { width: `${Math.max((100 * value) / most, 0)}%`, height: "100%", rx: 2 });
  return h("div", { class: "bars" },
    rows.map(([label, value, style]) => [
      h("span", { class: style && "muted" }, label),
      h("svg", { class: style, "aria-hidden": "true" }, bar(value)),
      h("span", { class: "number" }, percent(value, digits)),
    ]));
}

// Newest first, with neighbours that have the same flags as one run.
function flagged({ past, step, timezone }) {
  const runs = [];
  for (const [time, flags] of past.flags) {
    const label = flags.map(words).join(", ");
    if (runs[0]?.end === time && runs[0].label === label) runs[0].end += step;
    else runs.unshift({ start: time, end: time + step, label });
  }
  if (runs.length === 0) return muted("None in the past week.");
  const entry = ({ start, end, label }) => [
    h("span", { class: "badge warn" }, label),
    h("span", {}, span(start, end, timezone), end - start > step && muted(` · ${plural((end - start) / step, "reading")}`)),
  ];
  const more = runs.length - FLAGGED_RUNS_SHOWN;
  return h("div", { class: "runs" },
    runs.slice(0, FLAGGED_RUNS_SHOWN).map(entry),
    more > 0 && [h("span", {}), muted(`and ${more} more, in the CSV`)]);
}
