// A patient's visits and the fan of their forecast, with any threshold and what-if.

import { findArm, onArm } from "../clinic/arms.js";
import { fewFollowed, wellFollowedUntil } from "../clinic/horizons.js";
import { outcomeOf } from "../clinic/outcome.js";
import { chanceLabel, chanceOf, thresholdMark } from "../clinic/threshold.js";
import { timelineOf } from "../clinic/timeline.js";
import * as format from "../format.js";
import { withLegend } from "./legend.js";
import { outcomeAxis } from "./outcome-axis.js";
import { plot } from "./plot.js";
import { band, COLOURS, line } from "./traces.js";

const ARM_SYMBOLS = ["circle", "circle-open", "diamond", "diamond-open", "square", "square-open"];
const CENSORED = {
  below: { words: "this or lower", symbol: "triangle-down-open" },
  above: { words: "this or higher", symbol: "triangle-up-open" },
};
const FAN_SHADES = ["#e0ebf5", "#c4d9ec", "#a3c3e1"]; // from the widest band inwards
const BAR_WIDTH = 32; // pixels, in a forecast of one visit

const x = (point) => point.position;
const estimate = (point) => point.estimate;

/**
 * `earlier` is the future as it looked before the last change to the history, if there was one.
 * Each layer has a `name`, a `colour` and a `look` for the legend, and either `traces` or a `shape`.
 */
export function forecastChart(model, { past, future, whatIf, scenario, threshold }, earlier) {
  const supposed = scenario?.visits ?? [];
  const hover = (point) => describedForecast(model, point, threshold);
  const shape = outcomeOf(model).isWhole ? "hvh" : "linear"; // a limit that is a whole value moves in steps
  const [recorded, hypothetical] = [byCensoring(model, past.points), byCensoring(model, supposed)];
  const measured = [
    ...visitsByArm(model, recorded.get(null) ?? []).map(([name, visits], index) =>
      markers(model, visits, name, COLOURS.ink, ARM_SYMBOLS[index % ARM_SYMBOLS.length]),
    ),
    ...censoredMarkers(model, recorded, "Censored", COLOURS.ink),
    hypothetical.has(null) &&
      markers(model, hypothetical.get(null), "Supposed visits", COLOURS.orange, "cross"),
    ...censoredMarkers(model, hypothetical, "Supposed", COLOURS.orange),
  ];
  const curves = [
    past.points.length > 1 && fitted(past.points),
    median(future.points, "Forecast", COLOURS.blue, hover),
    whatIf && median(whatIf.points, "What if", COLOURS.orange, hover),
  ];
  const intervals = [
    ...future.bands.map((one, index) => shaded(one, FAN_SHADES[index], shape)),
    whatIf && outline(whatIf.points, `What if, ${format.interval(whatIf.level)}`, COLOURS.orange, shape),
    earlier && outline(earlier, "Previous interval", COLOURS.grey, shape),
  ];
  const marks = [
    fewFollowedShading(model, future.points),
    threshold.value !== null && thresholdLine(thresholdMark(model, threshold), future.points[0]),
  ];

  const title = format.targetLabel(model);
  const timeline = timelineOf(model);
  const places = [...past.points, ...supposed, ...future.points].map(x);
  const bottomToTop = [...intervals, ...curves, ...measured, ...marks].filter(Boolean);
  const drawn = bottomToTop.flatMap(({ traces }) => traces ?? []);
  const heights = drawn.flatMap(({ y }) => y).filter(Number.isFinite);
  const chart = plot({
    summary: `The patient's ${title} at ${format.count(past.points.length, "visit")}, and its forecast`,
    height: 330,
    x: { ...timeline.axis, categoryarray: places },
    y: outcomeAxis(model, heights),
    layout: { showlegend: false, shapes: bottomToTop.flatMap(({ shape }) => shape ?? []) },
    traces: drawn,
  });
  return withLegend(chart, [...measured, ...curves, ...intervals, ...marks]);
}

function describedForecast(model, point, threshold) {
  const outcome = outcomeOf(model);
  const value = `${outcome.estimate(point.estimate, point)} (${outcome.range(point)})`;
  const text = `${timelineOf(model).label(point.position)}: ${value}`;
  if (threshold.value === null) return text;
  return `${text}. ${chanceLabel(model, threshold)}: ${chanceOf(threshold, point.probability_above[0])}`;
}

/** The visits by the side on which they are censored. Those that are exact are under null. */
function byCensoring(model, visits) {
  return Map.groupBy(visits, ({ row }) => outcomeOf(model).point(row[model.description.target]).censoring);
}

function censoredMarkers(model, visits, kind, colour) {
  return Object.entries(CENSORED)
    .filter(([side]) => visits.has(side))
    .map(([side, { words, symbol }]) =>
      markers(model, visits.get(side), `${kind}: ${words}`, colour, symbol),
    );
}

function markers(model, visits, name, colour, symbol) {
  const { target, exposure } = model.description;
  const { point, recorded } = outcomeOf(model);
  const y = ({ row }) => point(row[target]).value;
  const over = (row) => (exposure ? `, ${exposure} ${format.cell(model, exposure, row[exposure])}` : "");
  const hover = ({ position, row }) =>
    `${timelineOf(model).label(position)}: ${recorded(row[target])}${over(row)}`;
  const marker = { color: colour, size: 8, symbol, line: { color: colour, width: 1.5 } };
  const style = { mode: "markers", marker, cliponaxis: false }; // a visit at a bound is on the chart's edge
  return { name, colour, look: symbol, traces: line(visits, { name, x, y, hover, ...style }) };
}

function fitted(points) {
  const [name, colour] = ["Fitted", COLOURS.blue];
  return { name, colour, look: "thin", traces: line(points, { name, x, y: estimate, width: 1, colour }) };
}

function median(points, name, colour, hover) {
  const marker = dash(colour, 3);
  return {
    name,
    colour,
    look: "line",
    traces: line(points, { name, x, y: estimate, hover, colour, marker, cliponaxis: false }),
  };
}

function shaded({ level, points }, colour, shape) {
  const name = format.interval(level);
  return {
    name,
    colour,
    look: "area",
    traces: band(points, { name, x, colour, shape, barWidth: BAR_WIDTH }),
  };
}

function outline(points, name, colour, shape) {
  const style = { x, colour, shape, width: 1.5, dash: "2px,3px", marker: dash(colour, 1) };
  const traces = [
    line(points, { ...style, y: (point) => point.lower, name }),
    line(points, { ...style, y: (point) => point.upper }),
  ];
  return { name, colour, look: "dashed", traces };
}

/** What stands for a line in a forecast of one visit. */
function dash(color, width) {
  return { symbol: "line-ew", size: 0.8 * BAR_WIDTH, line: { color, width } };
}

function thresholdLine({ name, height }, somePoint) {
  const colour = COLOURS.red;
  const across = { type: "line", xref: "paper", x0: 0, x1: 1, y0: height, y1: height };
  return {
    name,
    colour,
    look: "dashed",
    shape: { ...across, line: { color: colour, width: 1.5, dash: "6px,4px" } },
    traces: line([somePoint], { x, y: () => height, opacity: 0 }), // keeps the line off the chart's edge
  };
}

/** It fades the part of the forecast that few patients were followed for, if there is one. */
function fewFollowedShading(model, points) {
  const [start, end] = [points[0].position, points.at(-1).position];
  if (!fewFollowed(model, start, end)) return null;
  const from = fewFollowed(model, start, start) ? start : wellFollowedUntil(model, start);
  const area = { type: "rect", x0: from, x1: end, yref: "paper", y0: 0, y1: 1 };
  const shape = { ...area, fillcolor: COLOURS.fewFollowed, line: { width: 0 } };
  return { name: "Few patients followed this far", colour: COLOURS.fewFollowed, look: "area", shape };
}

/** A patient who changed arms has a marker for each, or the jumps in their curve would make no sense. */
function visitsByArm(model, visits) {
  const { treatment } = model.description;
  const armOf = ({ row }) => findArm(model, row[treatment]) ?? null;
  const groups = Map.groupBy(visits, armOf);
  if (groups.size === 1) return [["Visits", visits]];
  const name = (arm) => (arm === null ? "Visits, arm unknown" : `Visits ${onArm(model, arm)}`);
  return [...groups].sort().map(([arm, members]) => [name(arm), members]);
}
