// How often intervals held the value, against how often they claim to.

import * as format from "../format.js";
import { plot } from "./plot.js";
import { COLOURS, line } from "./traces.js";

/** Each of the `methods` has a `name`, a `colour`, and its `coverage` at each of the `levels`. */
export function calibrationChart(levels, methods) {
  const lowest = Math.min(...levels, ...methods.flatMap(({ coverage }) => coverage));
  const curve = ({ name, colour, coverage }, rank) =>
    line(levels, {
      name,
      x: (level) => level,
      y: (_, index) => coverage[index],
      hover: (level) =>
        `${name}: the ${format.interval(level)} held ${format.percent(coverage[levels.indexOf(level)])}`,
      colour,
      width: rank === 0 ? 2.5 : 1.5,
      mode: "lines+markers",
      marker: { color: colour, size: rank === 0 ? 8 : 5 },
      legendrank: rank + 1,
    });
  const same = (level) => level;
  return plot({
    summary: "The share of values inside each interval, against the interval's level",
    height: 340,
    x: { title: "Level of the interval", tickformat: ".0%", dtick: 0.1 },
    y: { title: "Values inside it", tickformat: ".0%", range: [lowest - 0.04, 1.02] },
    traces: [
      line([levels[0], 1], {
        name: "Ideal",
        x: same,
        y: same,
        colour: COLOURS.ink,
        width: 1,
        dash: "4px,4px",
      }),
      ...methods.map(curve).reverse(), // the first is drawn on top
    ],
  });
}
