// A patient's visits, the population curve, and the personal forecast with its band.

import { LEVEL } from "../api.js";
import { armName, findArm } from "../clinic/arms.js";
import { isLog } from "../clinic/scale.js";
import { timelineOf } from "../clinic/timeline.js";
import * as format from "../format.js";
import { plot } from "./plot.js";
import { band, COLOURS, line } from "./traces.js";

const SYMBOLS = ["circle", "circle-open", "diamond", "diamond-open", "square", "square-open"];

const x = (point) => point.position;

/** `earlier` is the future as it looked before the last change to the history, if there was one. */
export function forecastChart(model, { past, future }, earlier) {
  const { target } = model.description;
  const title = format.targetLabel(model);
  const timeline = timelineOf(model);
  const at = (point, text) => `${timeline.label(point.position)}: ${text}`;
  const withInterval = (point) =>
    `${format.estimate(point.estimate)} (${format.range(point.lower, point.upper)})`;
  return plot({
    summary: `The patient's ${title} at ${format.count(past.length, "visit")}, and its forecast`,
    height: 360,
    x: { title: timeline.title, type: timeline.type, categoryarray: [...past, ...future].map(x) },
    y: isLog(model) ? { title: `${title} (log scale)`, type: "log" } : { title },
    traces: [
      band(future, { name: `${format.percent(LEVEL)} interval`, x }),
      earlier && outline(earlier),
      line([...past, ...future], {
        name: "Population",
        x,
        y: (point) => point.population,
        hover: (point) => at(point, `population ${format.estimate(point.population)}`),
        colour: COLOURS.grey,
        width: 1.5,
        dash: "5px,4px",
      }),
      line(past, {
        name: "Fitted",
        x,
        y: (point) => point.estimate,
        width: 1.25,
        opacity: 0.6,
        mode: "lines",
        legendrank: 2,
      }),
      line(future, {
        name: "Personal forecast",
        x,
        y: (point) => point.estimate,
        hover: (point) => at(point, withInterval(point)),
        legendrank: 2,
      }),
      ...visitsByArm(model, past).map(([name, visits], index) =>
        line(visits, {
          name,
          x,
          y: ({ row }) => row[target],
          hover: (point) => at(point, format.measured(point.row[target])),
          mode: "markers",
          marker: {
            color: COLOURS.ink,
            size: 8,
            symbol: SYMBOLS[index % SYMBOLS.length],
            line: { color: COLOURS.ink, width: 1.5 },
          },
          legendrank: 1,
        }),
      ),
    ],
  });
}

function outline(points) {
  const marker = { symbol: "line-ew-open", size: 12, color: COLOURS.orange }; // for a forecast of one visit
  const style = { x, colour: COLOURS.orange, width: 1.5, dash: "2px,3px", marker };
  return [
    line(points, { ...style, y: (point) => point.lower, name: "Previous interval" }),
    line(points, { ...style, y: (point) => point.upper }),
  ];
}

/** A patient who changed arms has a marker for each, or the jumps in their curve would make no sense. */
function visitsByArm(model, visits) {
  const { treatment } = model.description;
  const armOf = ({ row }) => findArm(model, row[treatment]) ?? null;
  const groups = Map.groupBy(visits, armOf);
  if (groups.size === 1) return [["Visits", visits]];
  const name = (arm) => (arm === null ? "Visits, arm unknown" : `Visits on ${armName(model, arm)}`);
  return [...groups].sort().map(([arm, members]) => [name(arm), members]);
}
