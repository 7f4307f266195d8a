// What the page's charts share. Their x axis is Unix time with labels of our own, so that days of 23 and 25 hours keep
// their length.

import { HOUR, clock, shortDay, wallTime } from "./time.js";

const TICK_HOURS = [3, 6, 12, 24, 48, 96];
const TICK_PIXELS = 52;

// Fixed, so that charts under one another line up.
export const MARGIN = { l: 52, r: 46, t: 20, b: 8, pad: 4 };

export function line(some, name, style) {
  const [x, y] = [some.map((step) => step.time), some.map((step) => step[name])];
  return { x, y, mode: "lines", line: style, hoverinfo: "skip" };
}

export function timeAxis(range, zone, width) {
  return { range, ...ticks(range, zone, width), showspikes: true, spikemode: "across", zeroline: false };
}

function ticks([start, end], zone, width) {
  const hours = TICK_HOURS.find((every) => (width * every * HOUR) / (end - start) >= TICK_PIXELS) ?? TICK_HOURS.at(-1);
  const tickvals = [];
  // Every zone's offset is a multiple of a quarter of an hour.
  for (let time = Math.ceil(start / 900) * 900; time <= end; time += 900) {
    if (wallTime(time, zone) % (hours * HOUR) === 0) tickvals.push(time);
  }
  const label = (time) => (clock(time, zone) === "00:00" ? shortDay(time, zone) : clock(time, zone));
  return { tickvals, ticktext: tickvals.map(label), tickangle: 0 };
}
