// How a fit went, and what it learned.

import * as format from "../format.js";
import { plot } from "./plot.js";
import { COLOURS, line, plain } from "./traces.js";

const LEARNER_COLOURS = { linear: COLOURS.grey, mars: COLOURS.orange, tree: COLOURS.blue };
const FEW_ROUNDS = 8; // fewer are marked one by one

/** The log-likelihood round by round. Each of the `runs` has a `learner`, a `name` and its `rounds`. */
export function traceChart(runs) {
  const curves = ({ learner, name, rounds }) => {
    const colour = LEARNER_COLOURS[learner] ?? COLOURS.ink;
    const curve = (key, rows, style) =>
      line(rounds, {
        x: (_, round) => round,
        y: (round) => round[key],
        hover: (round) => `${name}, ${rows}: ${round[key]?.toFixed(3)}`,
        colour,
        ...(rounds.length < FEW_ROUNDS && { mode: "lines+markers", marker: { color: colour, size: 5 } }),
        ...style,
      });
    if (rounds[0].validation_log_likelihood === null) return curve("log_likelihood", "training", { name });
    return [
      curve("log_likelihood", "training", { width: 1.5, dash: "2px,3px" }),
      curve("validation_log_likelihood", "held back", { name, width: 2 }),
    ];
  };
  const longest = Math.max(...runs.map(({ rounds }) => rounds.length));
  return plot({
    summary: "The log-likelihood, round by round",
    height: 250,
    x: { title: "Round", ...(longest < FEW_ROUNDS && { dtick: 1 }) },
    y: { title: "Log-likelihood per visit" },
    traces: runs.map(curves),
    layout: { showlegend: true },
  });
}

/** `quantity` is `{ title, of: (point) => number, fromZero }`. */
export function dependenceChart(model, { feature, points }, quantity) {
  const { kind } = model.columns.find((column) => column.name === feature);
  const name = format.label(model, feature);
  const label = ({ value }) => format.cell(model, feature, value);
  const categories = kind === "category";
  // Categories are placed by number, since Plotly would take some of their names for numbers or dates.
  const ticks = {
    tickvals: [...points.keys()],
    ticktext: points.map(label).map(plain),
    range: [-0.5, points.length - 0.5],
  };
  return plot({
    summary: `${quantity.title} as ${name} varies`,
    x: { title: name, ...(categories && ticks) },
    y: { title: quantity.title, rangemode: quantity.fromZero ? "tozero" : "normal" },
    traces: [
      line(points, {
        x: (point, index) => (categories ? index : point.value),
        y: quantity.of,
        hover: (point) => `${name} ${label(point)}: ${format.estimate(quantity.of(point))}`,
        ...(categories && { mode: "markers" }),
      }),
    ],
  });
}
