// A patient's risk of the event, and the small charts of the markers that it rests on.

import { causeName, causesOf, measures } from "../clinic/markers.js";
import { outcomeOf } from "../clinic/outcome.js";
import { timelineOf } from "../clinic/timeline.js";
import * as format from "../format.js";
import { outcomeAxis } from "./forecast.js";
import { band, COLOURS, line, plot } from "./plot.js";

const CAUSE_COLOURS = [COLOURS.red, COLOURS.orange, COLOURS.grey, COLOURS.ink];
const WIDE_RANGE = 6; // as a ratio. A small log axis has no room for the ticks of a narrower one

const estimate = (point) => point.estimate;

/** `points` are risks, each with its `position`. With `byCause`, each cause's part is drawn too. */
export function riskChart(model, points, { summary, level, height, byCause = false, mode }) {
  const timeline = timelineOf(model);
  const x = (point) => point.position;
  const hover = (point) =>
    `${timeline.label(x(point))}: ${format.risk(point.estimate)} ` +
    `(${format.range(point.lower, point.upper, format.risk)})`;
  const causes = byCause && causesOf(model).length > 1 ? causesOf(model) : [];
  const parts = causes.map((cause, rank) => ({
    name: causeName(model, cause),
    colour: CAUSE_COLOURS[rank % CAUSE_COLOURS.length],
    look: "thin",
    y: (point) => point.causes[cause],
  }));
  const whole = { name: parts.length > 0 ? "Any" : "Risk", colour: COLOURS.blue };
  const top = Math.min(1, 1.1 * Math.max(0.05, ...points.map(({ upper }) => upper)));
  return plot({
    summary,
    height,
    x: timeline.axis,
    y: { title: "Risk", tickformat: ".0%", range: [0, 1.01 * top] },
    traces: [
      band(points, { x }),
      ...parts.map(({ name, colour, y }) => line(points, { name, colour, x, y, width: 1.5 })),
      line(points, { ...whole, x, y: estimate, hover, ...(mode && { mode, marker: { size: 6 } }) }),
    ],
    legend: [
      { ...whole, look: "line" },
      ...parts,
      { name: format.interval(level), colour: COLOURS.band, look: "area" },
    ],
  });
}

/** One outcome's values in a patient's `rows`, and any forecast `points`. All share the time's `range`. */
export function markerChart(view, rows, points, range) {
  const { target, time } = view.description;
  const { point, recorded } = outcomeOf(view);
  const timeline = timelineOf(view);
  const visits = rows.filter((row) => measures(view, row));
  const value = (row) => point(row[target]).value;
  const x = ({ position }) => position;
  const heights = [...visits.map(value), ...points.flatMap(format.withLimits)];
  const linear = Math.max(...heights) < WIDE_RANGE * Math.min(...heights);
  return plot({
    summary: `The patient's ${format.targetLabel(view)} at ${format.count(visits.length, "visit")}`,
    height: 130,
    x: { ...timeline.axis, title: "", range, nticks: 4 },
    y: { ...outcomeAxis(view, heights, { linear }), title: "", nticks: 4 },
    layout: { margin: { t: 4, r: 8, b: 24, l: 40 }, showlegend: false },
    traces: [
      points.length > 0 && band(points, { x }),
      points.length > 0 && line(points, { x, y: estimate, width: 1.5 }),
      line(visits, {
        x: (row) => row[time],
        y: value,
        hover: (row) => `${timeline.label(row[time])}: ${recorded(row[target])}`,
        colour: COLOURS.ink,
        width: 1,
        mode: "lines+markers",
        marker: { color: COLOURS.ink, size: 5 },
        cliponaxis: false,
      }),
    ],
  });
}
