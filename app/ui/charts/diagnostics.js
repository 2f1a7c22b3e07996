// How a fit went, and what it learned.

import * as format from "../format.js";
import { COLOURS, line, plain, plot } from "./plot.js";

/** `series` are `{ name, key }`: one or two fields of the trace's rounds. */
export function traceChart(rounds, title, series) {
  const curve = ({ name, key }, index) => {
    const known = rounds.filter((round) => round[key] !== null);
    const hover = (round) => `Round ${round.round} (${round.stage}): ${format.measured(round[key])}`;
    const colour = [COLOURS.blue, COLOURS.orange][index];
    return (
      known.length > 0 &&
      line(known, { name, x: ({ round }) => round, y: (round) => round[key], hover, colour, width: 2 })
    );
  };
  return plot({
    summary: `${title}, round by round`,
    height: 250,
    x: { title: "Round", tickformat: "d", dtick: rounds.length < 12 ? 1 : undefined },
    y: { title },
    traces: series.map(curve),
    layout: { showlegend: true },
  });
}

/** `quantity` is `{ title, of: (point) => number, fromZero }`. */
export function dependenceChart(model, { feature, points }, quantity) {
  const { kind } = model.columns.find(({ name }) => name === feature);
  const label = ({ value }) => format.cell(model, feature, value);
  const categories = kind === "category";
  // Categories are placed by number, since Plotly would take some of their names for numbers or dates.
  const ticks = {
    tickvals: [...points.keys()],
    ticktext: points.map(label).map(plain),
    range: [-0.5, points.length - 0.5],
  };
  return plot({
    summary: `${quantity.title} as ${feature} varies`,
    x: { title: feature, ...(categories && ticks) },
    y: { title: quantity.title, rangemode: quantity.fromZero ? "tozero" : "normal" },
    traces: [
      line(points, {
        x: (point, index) => (categories ? index : point.value),
        y: quantity.of,
        hover: (point) => `${feature} ${label(point)}: ${format.estimate(quantity.of(point))}`,
        ...(categories && { mode: "markers" }),
      }),
    ],
  });
}
