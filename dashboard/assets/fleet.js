// The fleet's view: totals, the meter that most needs a look, the open alerts, and the table.

import { meterLink } from "./address.js";
import { alertItem, silenceItem } from "./alerts.js";
import { h, muted, render, tile } from "./dom.js";
import { showTotal } from "./energy.js";
import { showTable } from "./fleet-table.js";
import { amount, count, percent, plural, power, unitOf } from "./format.js";
import { showLoad } from "./load-chart.js";
import { credit } from "./weather.js";

export function showFleet(fleet) {
  const { alerts, counts, silent, worst } = fleet;
  document.title = alerts.count ? `(${count(alerts.count)}) Kilocast` : "Kilocast";
  render("fleet-tiles", tiles(fleet));
  render("worst-title", meterLink(worst.meter_id), muted(" · most in need of a look", worst.unit && ` · ${unitOf(worst)}`));
  showLoad("worst", worst, innerWidth < 700 ? 1 : 2);
  render("fleet-alerts",
    alerts.worst.map((alert) => alertItem(alert, { named: true })),
    more(alerts.count - alerts.worst.length, "alerts"),
    silent.map(silenceItem),
    more(counts.silent - silent.length, "silent"),
    alerts.count + counts.silent === 0 && h("li", { class: "muted" }, "None."));
  showTotal(fleet.total);
  showTable(fleet);
  render("fleet-credit", fleet.weather_sources.map((source) => h("p", {}, credit(source))));
}

function more(left, show) {
  return left > 0 && h("li", {}, h("a", { class: "muted", href: `?show=${show}` }, `and ${count(left)} more`));
}

function tiles({ counts, totals, alerts }) {
  const alertTone = alerts.limits ? "bad" : "warn";
  const unready = [
    counts.warming_up > 0 && `${count(counts.warming_up)} warming up`,
    counts.fallback > 0 && `${count(counts.fallback)} on fallback`,
  ].filter(Boolean);
  return [
    loadTile(totals),
    tile("Median error (WAPE)",
      [percent(totals.wape), totals.wape !== null && h("small", {}, ` naive ${percent(totals.naive_wape)}`)],
      totals.scored ? `${count(totals.better)} of ${count(totals.scored)} better than naive` : "nothing scored yet"),
    tile("Open alerts", count(alerts.count), plural(alerts.limits, "limit warning"), alerts.count ? alertTone : ""),
    tile("Silent meters", count(counts.silent), `${count(counts.all - counts.silent)} reporting`, counts.silent ? "warn" : ""),
    tile("Meters", count(counts.all), unready.join(", ") || "all warmed up"),
  ];
}

function loadTile({ watts, summed, without_unit: bare }) {
  if (watts === null && bare.meters === 0) return tile("Load now", "–", "no meter is reporting");
  if (watts === null) return tile("Load now", amount(bare.load), `sum of ${plural(bare.meters, "meter")}, as sent: no unit is set`);
  const leftOut = bare.meters ? `, not ${count(bare.meters)} with no unit` : "";
  const [figure, unit] = power(watts);
  return tile("Load now", [figure, h("small", {}, ` ${unit}`)], `sum of ${plural(summed, "meter")}${leftOut}`);
}
