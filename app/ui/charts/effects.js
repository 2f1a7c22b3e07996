// Treated beside control for one patient, the effect over time, and every patient's effect in order.

import { armName, onArm } from "../clinic/arms.js";
import { outcomeOf } from "../clinic/outcome.js";
import { effectScale, isLog } from "../clinic/scale.js";
import { timelineOf } from "../clinic/timeline.js";
import * as format from "../format.js";
import { outcomeAxis } from "./forecast.js";
import { across, band, COLOURS, keepInView, line, plain, plot } from "./plot.js";

const MOST_NAMED = 30; // patients; beyond this their ids do not fit on the axis
const MOST_DRAWN = 2000; // more than the chart has pixels

/** `ahead` has the points of the forecast on each arm, and the `effect` at their end. */
export function armsChart(model, ahead, arms) {
  const target = format.targetLabel(model);
  const timeline = timelineOf(model);
  const outcome = (role, colour) => {
    const name = armName(model, arms[role]);
    const y = (point) => point.estimate;
    const hover = (point) =>
      `${timeline.label(point.position)}, ${name}: ${outcomeOf(model).estimate(y(point))}`;
    return line(ahead[role], { name, x: (point) => point.position, y, hover, colour, cliponaxis: false });
  };
  // An axis fitted to the two lines alone would make the slightest gap look large.
  const outcomes = [...ahead.treated, ...ahead.control].map(({ estimate }) => estimate);
  const { sd } = ahead.effect;
  const margin = isLog(model) ? Math.min(...outcomes) * (1 - Math.exp(-sd)) : sd;
  return plot({
    summary: `The forecast of ${target} under each arm`,
    x: timeline.axis,
    y: outcomeAxis(model, [Math.min(...outcomes) - margin, Math.max(...outcomes) + margin], { linear: true }),
    traces: [outcome("treated", COLOURS.blue), outcome("control", COLOURS.orange)],
  });
}

/** The `visits` and their `axis` are from `visitEffects`. */
export function overTimeChart(model, { visits, axis }, question, average) {
  const hover = (visit) => `${format.capital(visit.name)}: ${described(model, visit)}`;
  return effectsChart(model, question, average, {
    summary: `The average effect at ${format.count(visits.length, "time")}, with its interval`,
    height: 300,
    x: axis,
    effects: visits,
    curve: { name: "Effect", x: (visit) => visit.value, hover, mode: "lines+markers" },
  });
}

/** `sorted` are the patients' effects in rising order. `onpick` is given the one that is clicked. */
export function rankedEffectsChart(model, sorted, question, average, onpick) {
  const stride = Math.ceil(sorted.length / MOST_DRAWN);
  const drawn = sorted
    .map((effect, index) => ({ ...effect, rank: index + 1 }))
    .filter(({ rank }) => (rank - 1) % stride === 0 || rank === sorted.length);
  const few = sorted.length <= MOST_NAMED;
  const x = (effect) => effect.rank;
  const ids = few && { tickvals: drawn.map(x), ticktext: drawn.map(({ cluster }) => plain(cluster)) };
  const hover = (effect) => `Patient ${effect.cluster}: ${described(model, effect)}`;
  return effectsChart(model, question, average, {
    summary: `The expected effects of ${format.count(sorted.length, "patient")} in order, with intervals`,
    height: 380,
    x: { title: "Patients, in order of expected effect", ...ids },
    effects: drawn,
    curve: { name: "Expected effect", x, hover, mode: few ? "markers" : "lines" },
    apart: few,
    onpick: (index) => onpick(drawn[index]),
  });
}

/** A `curve` through `effects` and their intervals, with lines at no effect and at the average. */
function effectsChart(model, question, average, { effects, curve, apart, ...chart }) {
  const { none, axisType } = effectScale(model);
  const reference = (y, name, style) => ({ ...across(y, style), name, showlegend: true });
  const shapes = [
    reference(none, "No effect", { color: COLOURS.ink, width: 1 }),
    reference(average, "Average", { color: COLOURS.orange, width: 1.5, dash: "5px,4px" }),
  ];
  const traces = [
    band(effects, { name: format.interval(question.level), x: curve.x, apart }),
    line(effects, { ...curve, y: (effect) => effect.estimate, legendrank: 1 }),
    keepInView(curve.x(effects[0]), none),
  ];
  const y = { title: contrast(model, question), type: axisType };
  return plot({ ...chart, y, layout: { shapes }, traces });
}

function described(model, { estimate, lower, upper }) {
  const { writer, short } = effectScale(model);
  const write = writer({ estimate, lower, upper });
  return `${write(estimate)}${short} (${format.range(lower, upper, write)})`;
}

/** The title of an axis of effects. */
export function contrast(model, { treated, control }) {
  return effectScale(model).contrast(outcomeOf(model).title, onArm(model, treated), onArm(model, control));
}
