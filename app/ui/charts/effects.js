// Treated beside control for one patient, and every patient's effect in order.

import { LEVEL } from "../api.js";
import { armName } from "../clinic/effects.js";
import { effectScale } from "../clinic/scale.js";
import { timelineOf } from "../clinic/timeline.js";
import * as format from "../format.js";
import { band, COLOURS, line, plain, plot } from "./plot.js";

const INTERVAL = `${format.percent(LEVEL)} interval`;
const MOST_NAMED = 30; // patients; beyond this their ids do not fit on the axis
const MOST_DRAWN = 2000; // more than the chart has pixels

export function armsChart(model, effects, arms) {
  const { target } = model.description;
  const timeline = timelineOf(model);
  const outcome = (role, colour) => {
    const name = armName(model, arms[role]);
    const y = (effect) => effect[`${role}_estimate`];
    const hover = (effect) => `${timeline.label(effect.position)}, ${name}: ${format.estimate(y(effect))}`;
    return line(effects, { name, x: (effect) => effect.position, y, hover, colour });
  };
  // An axis fitted to the two lines alone would make the slightest gap look large.
  const outcomes = effects.flatMap((effect) => [effect.treated_estimate, effect.control_estimate]);
  const { sd, treated_estimate: treated } = effects.at(-1);
  const margin = effectScale(model).noun === "ratio" ? treated * (1 - Math.exp(-sd)) : sd;
  return plot({
    summary: `The forecast of ${target} under each arm`,
    x: { title: timeline.title, type: timeline.type },
    y: { title: target, range: [Math.min(...outcomes) - margin, Math.max(...outcomes) + margin] },
    traces: [outcome("treated", COLOURS.blue), outcome("control", COLOURS.orange)],
  });
}

export function effectAheadChart(model, effects, arms) {
  const timeline = timelineOf(model);
  const x = (effect) => effect.position;
  const hover = (effect) => `${timeline.label(effect.position)}: ${described(model, effect)}`;
  return plot({
    summary: "The effect of the treatment, with its interval",
    x: { title: timeline.title, type: timeline.type },
    ...effectAxis(model, arms),
    traces: [
      band(effects, { name: INTERVAL, x }),
      line(effects, { name: "Effect", x, y: (effect) => effect.estimate, hover, legendrank: 1 }),
    ],
  });
}

/** `sorted` are the patients' effects in rising order. `onpick` is given the one that is clicked. */
export function rankedEffectsChart(model, sorted, arms, onpick) {
  const stride = Math.ceil(sorted.length / MOST_DRAWN);
  const drawn = sorted
    .map((effect, index) => ({ ...effect, rank: index + 1 }))
    .filter(({ rank }) => (rank - 1) % stride === 0 || rank === sorted.length);
  const few = sorted.length <= MOST_NAMED;
  const x = (effect) => effect.rank;
  const ids = few && { tickvals: drawn.map(x), ticktext: drawn.map(({ cluster }) => plain(cluster)) };
  return plot({
    summary: `The effects of ${format.count(sorted.length, "patient")} in rising order, with their intervals`,
    height: 380,
    x: { title: "Patients, in order of effect", ...ids },
    ...effectAxis(model, arms),
    traces: [
      band(drawn, { name: INTERVAL, x, apart: few }),
      line(drawn, {
        name: "Effect",
        x,
        y: (effect) => effect.estimate,
        hover: (effect) => `Patient ${effect.cluster}: ${described(model, effect)}`,
        mode: few ? "markers" : "lines",
        legendrank: 1,
      }),
    ],
    onpick: (index) => onpick(drawn[index]),
  });
}

function described(model, { estimate, lower, upper }) {
  const { write } = effectScale(model);
  return `${write(estimate)} (${format.range(lower, upper, write)})`;
}

/** The vertical axis, which always holds the line of no effect. */
function effectAxis(model, { treated, control }) {
  const { operator, none, axisType } = effectScale(model);
  const title = `${model.description.target}: ${armName(model, treated)} ${operator} ${armName(model, control)}`;
  const noEffect = {
    ...{ type: "line", xref: "paper", x0: 0, x1: 1, y0: none, y1: none },
    ...{ name: "No effect", showlegend: true, line: { color: COLOURS.ink, width: 1, dash: "5px,4px" } },
  };
  return { y: { title, type: axisType }, layout: { shapes: [noEffect] } };
}
