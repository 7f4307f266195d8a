// The energy of today and tomorrow, and the fleet's total.

import { draw } from "./chart.js";
import { byId, h, muted, render, tile } from "./dom.js";
import { energy, plural, power } from "./format.js";
import { line, timeAxis } from "./plot.js";
import { clock, stamp } from "./time.js";

// A day that the readings and the horizon cover only in part says which part.
function partOf(day, zone) {
  const [start, end] = [clock(day.start, zone), clock(day.end, zone)];
  if (day.whole) return "";
  if (start === "00:00") return end === "00:00" ? "with gaps" : `until ${end}`;
  return end === "00:00" ? `from ${start}` : `${start} to ${end}`;
}

export function energyCell(day, zone) {
  if (!day) return muted("–");
  const [figure, unit] = energy(day.watt_hours);
  return [!day.whole && h("small", { class: "muted" }, `${partOf(day, zone)} `), figure, h("span", { class: "unit muted" }, unit)];
}

export function energyTiles(days, zone) {
  const dayTile = (label, day, whole, hint) => {
    if (!day) return tile(label, "–", "beyond the horizon");
    const [figure, unit] = energy(day.watt_hours);
    return tile(label, [figure, h("small", {}, ` ${unit}`)], day.whole ? whole : `${partOf(day, zone)} only${hint}`);
  };
  return days && [
    dayTile("Energy today", days.today, "read so far, and forecast", ""),
    dayTile("Energy tomorrow", days.tomorrow, "forecast", ", where the horizon ends"),
  ];
}

let lastShown;

export function showTotal(total) {
  byId("total").hidden = !total;
  if (!total || JSON.stringify(total) === lastShown) return;
  lastShown = JSON.stringify(total);
  const peak = Math.max(...total.watts.map((watts) => Math.abs(watts)));
  const unit = power(peak)[1];
  const size = { W: 1, kW: 1e3, MW: 1e6, GW: 1e9 }[unit];
  const steps = total.watts.map((watts, place) => ({
    time: total.start + place * total.step,
    value: watts === null ? null : watts / size,
    text: watts === null ? "" : `${stamp(total.start + place * total.step, total.timezone)}<br>${power(watts).join(" ")}`,
  }));
  const part = (some, style) => ({ ...line(some, "value", style), hoverinfo: "text", text: some.map((step) => step.text) });
  render("total-title", "Total load and forecast", muted(` · ${plural(total.meters, "meter")} · ${unit}`));
  render("total-tiles", energyTiles(total.energy, total.timezone));
  draw(byId("total-chart"), (width) => ({
    data: [
      part(steps.filter((step) => step.time < total.now), { color: "--ink", width: 1.5 }),
      part(steps.filter((step) => step.time >= total.now), { color: "--forecast", width: 2.2 }),
    ],
    layout: {
      hovermode: "x",
      xaxis: timeAxis([steps[0].time, steps.at(-1).time], total.timezone, width),
      yaxis: { rangemode: "tozero", nticks: 5 },
    },
  }));
}
