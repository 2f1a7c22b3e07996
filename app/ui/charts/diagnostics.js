// How a fit went, and what it learned.

import { columnNamed } from "../clinic/columns.js";
import * as format from "../format.js";
import { COLOURS, line, plain, plot } from "./plot.js";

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

/** Categories are placed by number, since Plotly would take some of their names for numbers or dates. */
export function categoryAxis(names) {
  return { tickvals: [...names.keys()], ticktext: names.map(plain), range: [-0.5, names.length - 0.5] };
}

/** `quantity` is `{ title, of: (point) => number, fromZero }`. */
export function dependenceChart(model, { feature, points }, quantity) {
  const kind =
    columnNamed(model, feature)?.kind ?? (typeof points[0].value === "string" ? "category" : "number");
  const name = format.label(model, feature);
  const label = ({ value }) => format.cell(model, feature, value);
  const categories = kind === "category";
  return plot({
    summary: `${quantity.title} as ${name} varies`,
    x: { title: name, ...(categories && categoryAxis(points.map(label))) },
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

// How often intervals held the value, or an event happened, against how often a model said it would.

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
  return plot({
    summary: "The share of values inside each interval, against the interval's level",
    x: { title: "Level of the interval", tickformat: ".0%", dtick: 0.1 },
    y: { title: "Values inside it", tickformat: ".0%", range: [lowest - 0.04, 1.02] },
    traces: [
      diagonal(levels[0], 1),
      ...methods.map(curve).reverse(), // the first is drawn on top
    ],
    legend: [...methods.map((method) => ({ ...method, look: "line" })), IDEAL],
  });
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
  return plot({
    summary: "The share of events that happened, against the chance that was forecast",
    x: { title: "Forecast chance", ...axis },
    y: { title: "Observed share", ...axis },
    traces: [diagonal(0, top), line(bins, { ...curve, x, y: ({ observed }) => observed, hover })],
    legend: [{ ...ours, look: "line" }, IDEAL],
  });
}
