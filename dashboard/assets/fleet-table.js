// One page of meters. The server searches, filters and sorts, so the size of the fleet does not matter here.

import { changed, choice, meterLink } from "./address.js";
import { badges } from "./alerts.js";
import { h, muted, render } from "./dom.js";
import { energyCell } from "./energy.js";
import { againstNaive, amount, count, percent, plural, unitOf } from "./format.js";
import { DAY, stamp } from "./time.js";

const FILTERS = {
  all: "All",
  alerts: "Alerts",
  silent: "Silent",
  worse: "Worse than naive",
  changed: "Changed",
  old_weather: "Old weather",
  warming_up: "Warming up",
  fallback: "Fallback",
};

// `falls` marks the columns that the server sorts from the largest down.
const COLUMNS = [
  { title: "Meter", sort: "meter", tag: "th", cell: (meter) => meterLink(meter.meter_id) },
  { title: "Status", sort: "status", falls: true, cell: badges },
  { title: "Load", sort: "load", falls: true, style: "number", cell: load },
  { title: "Past and coming 24 h", style: "sketch", cell: sketch },
  { title: "Today", style: "number wide", cell: (meter) => energyCell(meter.energy?.today, meter.timezone) },
  { title: "Tomorrow", style: "number wide", cell: (meter) => energyCell(meter.energy?.tomorrow, meter.timezone) },
  { title: "Error", sort: "error", falls: true, style: "number wide", cell: (meter) => percent(meter.wape) },
  { title: "Naive", style: "number wider muted", cell: (meter) => percent(meter.naive_wape) },
  { title: "Against naive", sort: "skill", style: "number", cell: skill },
  { title: "Read up to", sort: "heard", style: "number wider", cell: heard },
];

export function showTable({ query, counts, rows, found, page, pages }) {
  render("filters",
    Object.entries(FILTERS)
      .filter(([name]) => counts[name] > 0 || name === query.show)
      .map(([name, label]) => choice({ show: name, page: null }, name === query.show, label, ` ${count(counts[name])}`)));
  render("meters",
    h("thead", {}, h("tr", {}, COLUMNS.map((column) => heading(column, query)))),
    h("tbody", {}, rows.map(row)));
  const turn = (label, to) => h("a", { class: "button", href: changed({ page: to }), "data-key": label }, label);
  render("pages",
    muted(found ? plural(found, "meter") : "No meter matches.", pages > 1 && `, page ${page} of ${count(pages)}`),
    page > 1 && turn("Previous", page - 1),
    page < pages && turn("Next", page + 1));
}

function heading({ title, sort, falls = false, style }, query) {
  const chosen = sort === query.sort;
  const href = changed({ sort, reverse: chosen && !query.reverse ? "1" : null, page: null });
  const direction = falls === query.reverse ? "ascending" : "descending";
  return h("th", { scope: "col", class: style, "aria-sort": chosen && direction },
    sort ? h("a", { href, "data-key": sort }, title) : title);
}

function row(meter) {
  const cells = COLUMNS.map(({ tag, style, cell }) => h(tag ?? "td", { class: style, scope: tag && "row" }, cell(meter)));
  return h("tr", {}, cells);
}

function load(meter) {
  return h("span", { class: meter.silent && "muted", title: unitOf(meter) },
    amount(meter.load),
    h("span", { class: "unit muted" }, meter.unit));
}

function skill(meter) {
  return h("span", { class: meter.skill <= -0.005 && "warn" }, againstNaive(meter.skill));
}

function heard(meter) {
  return h("span", { class: meter.silent ? "warn" : "muted" }, stamp(meter.issued_at, meter.timezone));
}

function sketch({ past, coming, step }) {
  const known = [...past, ...coming].filter(Number.isFinite);
  const low = Math.min(...known);
  const size = Math.max(...known) - low || 1;
  const path = (values, first) => {
    const move = (value, place) =>
      `${Number.isFinite(values[place - 1]) ? "L" : "M"}${first + place} ${(100 - (100 * (value - low)) / size).toFixed(1)}`;
    return h("path", { d: values.map((value, place) => (value === null ? "" : move(value, place))).join("") });
  };
  return h("svg", { viewBox: `0 0 ${(2 * DAY) / step} 100`, preserveAspectRatio: "none", "aria-hidden": "true" },
    path(past, 0),
    path(coming, past.length));
}
