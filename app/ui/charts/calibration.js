// How often intervals held the value, or an event happened, against how often a model said it would.

import * as format from "../format.js";
import { withLegend } from "./legend.js";
import { plot } from "./plot.js";
import { COLOURS, line } from "./traces.js";

const IDEAL = { name: "Ideal", colour: COLOURS.ink, look: "dashed" };

function diagonal(from, to) {
  const same = (value) => value;
  return line([from, to], { x: same, y: same, colour: IDEAL.colour, width: 1, dash: "4px,4px" });
}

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
  const chart = plot({
    summary: "The share of values inside each interval, against the interval's level",
    x: { title: "Level of the interval", tickformat: ".0%", dtick: 0.1 },
    y: { title: "Values inside it", tickformat: ".0%", range: [lowest - 0.04, 1.02] },
    layout: { showlegend: false },
    traces: [
      diagonal(levels[0], 1),
      ...methods.map(curve).reverse(), // the first is drawn on top
    ],
  });
  return withLegend(chart, [...methods.map((method) => ({ ...method, look: "line" })), IDEAL]);
}

/** Each of the `bins` has its mean `predicted` chance, the share `observed`, and `n` chances. */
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
    summary: "The share of events that happened, against the chance that was forecast",
    x: { title: "Forecast chance", ...axis },
    y: { title: "Observed share", ...axis },
    layout: { showlegend: false },
    traces: [diagonal(0, top), line(bins, { ...curve, x, y: ({ observed }) => observed, hover })],
  });
  return withLegend(chart, [{ ...ours, look: "line" }, IDEAL]);
}
