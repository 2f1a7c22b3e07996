// Treated beside control for one patient, the effect over time, and every patient's effect in order.

import { armName, onArm } from "../clinic/arms.js";
import { outcomeOf } from "../clinic/outcome.js";
import { effectScale, isLog } from "../clinic/scale.js";
import { timelineOf } from "../clinic/timeline.js";
import * as format from "../format.js";
import { outcomeAxis } from "./outcome-axis.js";
import { plot } from "./plot.js";
import { band, COLOURS, line, plain } from "./traces.js";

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

/** `subgroups` are those of the time. */
export function overTimeChart(model, subgroups, question, average) {
  const timeline = timelineOf(model);
  const x = (group) => group.value;
  const size = (group) => format.count(group.n_clusters, "patient");
  const hover = (group) => `${timeline.title} ${group.label}: ${described(model, group)}, ${size(group)}`;
  return plot({
    summary: `The average effect at ${format.count(subgroups.length, "time")}, with its interval`,
    height: 320,
    x: timeline.axis,
    y: { title: contrast(model, question), type: effectScale(model).axisType },
    layout: { shapes: references(model, average) },
    traces: [
      band(subgroups, { name: format.interval(question.level), x }),
      line(subgroups, {
        name: "Effect",
        x,
        y: (group) => group.estimate,
        hover,
        mode: "lines+markers",
        legendrank: 1,
      }),
      keepInView(model, x(subgroups[0])),
    ],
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
  return plot({
    summary: `The expected effects of ${format.count(sorted.length, "patient")} in order, with intervals`,
    height: 380,
    x: { title: "Patients, in order of expected effect", ...ids },
    y: { title: contrast(model, question), type: effectScale(model).axisType },
    layout: { shapes: references(model, average) },
    traces: [
      band(drawn, { name: format.interval(question.level), x, apart: few }),
      line(drawn, {
        name: "Expected effect",
        x,
        y: (effect) => effect.estimate,
        hover: (effect) => `Patient ${effect.cluster}: ${described(model, effect)}`,
        mode: few ? "markers" : "lines",
        legendrank: 1,
      }),
      keepInView(model, 1),
    ],
    onpick: (index) => onpick(drawn[index]),
  });
}

/** Lines across the chart, at no effect and at the average, as in the forest plot. */
function references(model, average) {
  const across = { type: "line", xref: "paper", x0: 0, x1: 1, showlegend: true };
  const at = (y, name, line) => ({ ...across, y0: y, y1: y, name, line });
  return [
    at(effectScale(model).none, "No effect", { color: COLOURS.ink, width: 1 }),
    at(average, "Average", { color: COLOURS.orange, width: 1.5, dash: "5px,4px" }),
  ];
}

/** An invisible point at no effect, which gives that line a margin from the chart's edge. */
function keepInView(model, x) {
  return line([effectScale(model).none], { x: () => x, y: (none) => none, opacity: 0 });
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
