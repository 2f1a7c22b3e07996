// A patient's visits and the fan of their forecast, with any threshold and what-if.

import { findArm, onArm } from "../clinic/arms.js";
import { asOfInWords } from "../clinic/as-of.js";
import { outcomeOf } from "../clinic/outcome.js";
import { isLog } from "../clinic/scale.js";
import { chanceLabel, chanceOf, thresholdMark } from "../clinic/threshold.js";
import { fewFollowed, timelineOf, wellFollowedUntil } from "../clinic/timeline.js";
import * as format from "../format.js";
import { across, band, COLOURS, keepInView, line, plain, plot } from "./plot.js";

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
    past.points.length > 1 && past.points[0].estimate !== null && fitted(past.points),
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
    future.scenario.asOf !== null && asOfLine(model, future.scenario.asOf),
    threshold.value !== null && thresholdLine(thresholdMark(model, threshold), future.points[0]),
  ];

  const title = format.targetLabel(model);
  const timeline = timelineOf(model);
  const places = [...past.points, ...supposed, ...future.points].map(x);
  const bottomToTop = [...intervals, ...curves, ...measured, ...marks].filter(Boolean);
  const drawn = bottomToTop.flatMap(({ traces }) => traces ?? []);
  const heights = drawn.flatMap(({ y }) => y).filter(Number.isFinite);
  return plot({
    summary: `The patient's ${title} at ${format.count(past.points.length, "visit")}, and its forecast`,
    height: 330,
    x: { ...timeline.axis, categoryarray: places },
    y: outcomeAxis(model, heights),
    layout: { shapes: bottomToTop.flatMap(({ shape }) => shape ?? []) },
    traces: drawn,
    legend: [...measured, ...curves, ...intervals, ...marks],
  });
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
  const { target } = model.description;
  const size = outcomeOf(model).denominator?.column;
  const { point, recorded } = outcomeOf(model);
  const y = ({ row }) => point(row[target]).value;
  const over = (row) => (size ? `, ${size} ${format.cell(model, size, row[size])}` : "");
  const hover = ({ position, row }) =>
    `${timelineOf(model).label(position)}: ${recorded(row[target])}${over(row)}`;
  const marker = { color: colour, size: 8, symbol, line: { color: colour, width: 1.5 } };
  const style = { mode: "markers", marker, cliponaxis: false }; // a visit at a bound is on the chart's edge
  return { name, colour, look: symbol, traces: line(visits, { name, x, y, hover, ...style }) };
}

function fitted(points) {
  const named = { name: "Fitted", colour: COLOURS.blue };
  return { ...named, look: "thin", traces: line(points, { ...named, x, y: estimate, width: 1 }) };
}

function median(points, name, colour, hover) {
  const style = { name, colour, marker: dash(colour, 3), cliponaxis: false };
  return { name, colour, look: "line", traces: line(points, { ...style, x, y: estimate, hover }) };
}

function shaded({ level, points }, colour, shape) {
  const named = { name: format.interval(level), colour };
  return { ...named, look: "area", traces: band(points, { ...named, x, shape, barWidth: BAR_WIDTH }) };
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
  const shape = across(height, { color: COLOURS.red, width: 1.5, dash: "6px,4px" });
  return { name, colour: COLOURS.red, look: "dashed", shape, traces: keepInView(x(somePoint), height) };
}

function asOfLine(model, time) {
  const style = { color: COLOURS.grey, width: 1 };
  const shape = { type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1, line: style };
  return { name: format.capital(asOfInWords(model, time)), colour: COLOURS.grey, look: "thin", shape };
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

// The chance of each grade along a forecast, stacked from the lowest grade up.

const LIGHTNESS = [88, 24]; // percent, of the lowest and the highest grade

/** The legend gives each grade's chance at the last of the `points`. */
export function gradesChart(model, points) {
  const { levels, chances } = outcomeOf(model);
  const timeline = timelineOf(model);
  const byPoint = points.map((point) => ({ position: point.position, chances: chances(point) }));
  const layers = levels.map(({ name }, rank) => {
    const colour = gradeColour(rank / (levels.length - 1));
    const y = (point) => point.chances[rank];
    const hover = (point) => `${timeline.label(point.position)}, ${name}: ${format.probability(y(point))}`;
    const look =
      points.length > 1
        ? { stackgroup: "grades", fillcolor: colour, colour: "white", width: 1 }
        : { type: "bar", mode: undefined, marker: { color: colour }, x: () => plain(name) };
    return {
      name: `${name}: ${format.probability(y(byPoint.at(-1)))}`,
      colour,
      look: "area",
      trace: line(byPoint, { name, x: (point) => point.position, y, hover, ...look }),
    };
  });
  const target = format.targetLabel(model);
  return plot({
    summary: `The chance of each grade of ${target}`,
    height: 220,
    x: points.length > 1 ? timeline.axis : { title: target, type: "category" },
    y: { title: "Chance", tickformat: ".0%", range: [0, 1], dtick: 0.25 },
    traces: layers.map(({ trace }) => trace),
    legend: layers,
  });
}

function gradeColour(share) {
  const [light, dark] = LIGHTNESS;
  return `hsl(208, 62%, ${Math.round(light + share * (dark - light))}%)`;
}

// The vertical axis of a chart of estimates and visits, which stops where the outcome does.

const PADDING = 0.06; // of the axis, at each end that is open
const MOST_WHOLE_TICKS = 8; // a longer axis gets whole ticks from Plotly itself
const MOST_LETTERS = 14; // of a level's name

/** It holds all the `values`. A log model's is logarithmic, unless it is to be `linear`. */
export function outcomeAxis(model, values, { linear = false } = {}) {
  const { title, limits, ticks, isWhole } = outcomeOf(model);
  if (ticks) {
    const margin = (PADDING / 2) * (limits[1] - limits[0]);
    const range = [limits[0] - margin, limits[1] + margin];
    return { title, range, tickvals: ticks.map(({ value }) => value), ticktext: ticks.map(tickText) };
  }
  if (isLog(model) && !linear) {
    const range = rangeWithin(values.map(Math.log10), limits.map(logOfLimit));
    return { title: `${title} (log scale)`, type: "log", range };
  }
  if (!isWhole) return { title, range: rangeWithin(values, limits) };
  const range = rangeWithin([0, 1, ...values], limits);
  return { title, range, ...(range[1] <= MOST_WHOLE_TICKS && { dtick: 1 }) };
}

const logOfLimit = (limit) => Math.log10(Math.max(limit, 0));

function rangeWithin(values, [low, high]) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const margin = PADDING * (most - least) || 1;
  const overhang = margin / 6; // or a line along a limit would lose half its width
  return [Math.max(least - margin, low - overhang), Math.min(most + margin, high + overhang)];
}

function tickText({ text, name }) {
  const short = (words) => (words.length > MOST_LETTERS ? `${words.slice(0, MOST_LETTERS - 1)}…` : words);
  return plain(name ? `${text} (${short(name)})` : short(text));
}
