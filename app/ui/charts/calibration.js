// How often intervals held the value, or an event came to pass, against how often a model said it would.

import * as format from "../format.js";
import { withKey } from "./key.js";
import { plot } from "./plot.js";
import { COLOURS, line } from "./traces.js";

const IDEAL = { name: "Ideal", colour: COLOURS.ink, look: "dashed" };

/** Each of the `methods` has a `name`, a `colour`, and its `coverage` at each of the `levels`. */
export function calibrationChart(levels, methods) {
  const lowest = Math.min(...levels, ...methods.flatMap(({ coverage }) => coverage));
  const x = ({ level }) => level;
  const curve = ({ name, colour, coverage }, rank) => {
    const points = levels.map((level, index) => ({ level, held: coverage[index] }));
    return line(points, {
      name,
      x,
      y: ({ held }) => held,
      hover: ({ level, held }) => `${name}: the ${format.interval(level)} held ${format.percent(held)}`,
      colour,
      width: rank === 0 ? 2.5 : 1.5,
      mode: "lines+markers",
      marker: { color: colour, size: rank === 0 ? 8 : 5 },
    });
  };
  const ends = [{ level: levels[0] }, { level: 1 }];
  const chart = plot({
    summary: "The share of values inside each interval, against the interval's level",
    x: { title: "Level of the interval", tickformat: ".0%", dtick: 0.1 },
    y: { title: "Values inside it", tickformat: ".0%", range: [lowest - 0.04, 1.02] },
    layout: { showlegend: false },
    traces: [
      line(ends, { x, y: x, colour: IDEAL.colour, width: 1, dash: "4px,4px" }),
      ...methods.map(curve).reverse(), // the first is drawn on top
    ],
  });
  return withKey(chart, [...methods.map((method) => ({ ...method, look: "line" })), IDEAL]);
}

/** Each of the `bins` has its mean `predicted` chance, the share `observed`, and its number `n` of chances. */
export function chanceCalibrationChart(bins) {
  const ours = { name: "This model", colour: COLOURS.blue };
  const x = ({ predicted }) => predicted;
  const hover = ({ predicted, observed, n }) =>
    `Forecast ${format.risk(predicted)}, observed ${format.finePercent(observed)} of ${format.whole(n)}`;
  // A rare event's chances would all lie in one corner of axes that ran to 100%.
  const top = Math.min(1.2 * Math.max(0.01, ...bins.flatMap((bin) => [bin.predicted, bin.observed])), 1);
  const axis = { tickformat: ".1~%", range: [0, 1.04 * top] };
  const curve = { ...ours, mode: "lines+markers", cliponaxis: false };
  const chart = plot({
    summary: "The share of events that came to pass, against the chance that was forecast",
    x: { title: "Forecast chance", ...axis },
    y: { title: "Observed share", ...axis },
    layout: { showlegend: false },
    traces: [
      line([{ predicted: 0 }, { predicted: top }], {
        x,
        y: x,
        colour: IDEAL.colour,
        width: 1,
        dash: "4px,4px",
      }),
      line(bins, { ...curve, x, y: ({ observed }) => observed, hover }),
    ],
  });
  return withKey(chart, [{ ...ours, look: "line" }, IDEAL]);
}
