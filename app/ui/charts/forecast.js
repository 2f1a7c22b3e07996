// A patient's visits and the fan of their forecast, with any threshold and what-if.

import { armName, findArm } from "../clinic/arms.js";
import { fewFollowed, wellFollowedUntil } from "../clinic/horizons.js";
import { isLog } from "../clinic/scale.js";
import { chanceLabel, chanceOf } from "../clinic/threshold.js";
import { timelineOf } from "../clinic/timeline.js";
import * as format from "../format.js";
import { withKey } from "./key.js";
import { plot } from "./plot.js";
import { band, COLOURS, line } from "./traces.js";

const ARM_SYMBOLS = ["circle", "circle-open", "diamond", "diamond-open", "square", "square-open"];
const FAN_SHADES = ["#e0ebf5", "#c4d9ec", "#a3c3e1"]; // from the widest band inwards
const BAR_WIDTH = 32; // pixels, in a forecast of one visit

const x = (point) => point.position;
const estimate = (point) => point.estimate;

/**
 * `earlier` is the future as it looked before the last change to the history, if there was one.
 * The chart is made of layers, each with its `name`, `colour` and `look` for the key, and `traces` or a `shape`.
 */
export function forecastChart(model, { past, future, whatIf, scenario, threshold }, earlier) {
  const supposed = scenario?.visits ?? [];
  const hover = (point) => describedForecast(model, point, threshold);
  const measured = [
    ...visitsByArm(model, past.points).map(([name, visits], index) =>
      markers(model, visits, name, COLOURS.ink, ARM_SYMBOLS[index % ARM_SYMBOLS.length]),
    ),
    supposed.length > 0 && markers(model, supposed, "Supposed visits", COLOURS.orange, "triangle-up"),
  ];
  const curves = [
    past.points.length > 1 && fitted(past.points),
    median(future.points, "Forecast", COLOURS.blue, hover),
    whatIf && median(whatIf.points, "What if", COLOURS.orange, hover),
  ];
  const intervals = [
    ...future.bands.map((one, index) => shaded(one, FAN_SHADES[index])),
    whatIf && outline(whatIf.points, `What if, ${format.interval(whatIf.level)}`, COLOURS.orange),
    earlier && outline(earlier, "Previous interval", COLOURS.grey),
  ];
  const marks = [
    fewFollowedVeil(model, future.points),
    threshold.value !== null && thresholdLine(threshold.value, future.points[0]),
  ];

  const title = format.targetLabel(model);
  const timeline = timelineOf(model);
  const places = [...past.points, ...supposed, ...future.points].map(x);
  const bottomToTop = [...intervals, ...curves, ...measured, ...marks].filter(Boolean);
  const chart = plot({
    summary: `The patient's ${title} at ${format.count(past.points.length, "visit")}, and its forecast`,
    height: 330,
    x: { title: timeline.title, type: timeline.type, categoryarray: places },
    y: isLog(model) ? { title: `${title} (log scale)`, type: "log" } : { title },
    layout: { showlegend: false, shapes: bottomToTop.flatMap(({ shape }) => shape ?? []) },
    traces: bottomToTop.map(({ traces }) => traces),
  });
  return withKey(chart, [...measured, ...curves, ...intervals, ...marks]);
}

function describedForecast(model, point, threshold) {
  const value = `${format.estimate(point.estimate)} (${format.range(point.lower, point.upper)})`;
  const text = `${timelineOf(model).label(point.position)}: ${value}`;
  if (threshold.value === null) return text;
  return `${text}. ${chanceLabel(threshold)}: ${chanceOf(threshold, point.probability_above[0])}`;
}

function markers(model, visits, name, colour, symbol) {
  const y = ({ row }) => row[model.description.target];
  const hover = (visit) => `${timelineOf(model).label(visit.position)}: ${format.measured(y(visit))}`;
  const marker = { color: colour, size: 8, symbol, line: { color: colour, width: 1.5 } };
  return { name, colour, look: symbol, traces: line(visits, { name, x, y, hover, mode: "markers", marker }) };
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
    traces: line(points, { name, x, y: estimate, hover, colour, marker }),
  };
}

function shaded({ level, points }, colour) {
  const name = format.interval(level);
  return { name, colour, look: "area", traces: band(points, { name, x, colour, barWidth: BAR_WIDTH }) };
}

function outline(points, name, colour) {
  const style = { x, colour, width: 1.5, dash: "2px,3px", marker: dash(colour, 1) };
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

function thresholdLine(value, somePoint) {
  const colour = COLOURS.red;
  const across = { type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value };
  return {
    name: `Threshold ${format.measured(value)}`,
    colour,
    look: "dashed",
    shape: { ...across, line: { color: colour, width: 1.5, dash: "6px,4px" } },
    traces: line([somePoint], { x, y: () => value, opacity: 0 }), // unseen; it keeps the line off the edge
  };
}

/** It fades the part of the forecast that few patients were followed for, if there is one. */
function fewFollowedVeil(model, points) {
  const [start, end] = [points[0].position, points.at(-1).position];
  if (!fewFollowed(model, start, end)) return null;
  const from = fewFollowed(model, start, start) ? start : wellFollowedUntil(model, start);
  const area = { type: "rect", x0: from, x1: end, yref: "paper", y0: 0, y1: 1 };
  const shape = { ...area, fillcolor: COLOURS.veil, line: { width: 0 } };
  return { name: "Few patients followed this far", colour: COLOURS.veil, look: "area", shape };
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
