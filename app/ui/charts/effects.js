// Treated beside control for one patient, and every patient's effect in order.

import { LEVEL } from "../api.js";
import { armName } from "../clinic/effects.js";
import { effectScale, isLog } from "../clinic/scale.js";
import { timelineOf } from "../clinic/timeline.js";
import * as format from "../format.js";
import { plot } from "./plot.js";
import { band, COLOURS, line, plain } from "./traces.js";

const MOST_NAMED = 30; // patients; beyond this their ids do not fit on the axis
const MOST_DRAWN = 2000; // more than the chart has pixels

const NO_EFFECT = { type: "line", line: { color: COLOURS.ink, width: 1, dash: "5px,4px" } };

export function armsChart(model, effects, arms) {
  const target = format.targetLabel(model);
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
  const margin = isLog(model) ? treated * (1 - Math.exp(-sd)) : sd;
  return plot({
    summary: `The forecast of ${target} under each arm`,
    x: { title: timeline.title, type: timeline.type },
    y: { title: target, range: [Math.min(...outcomes) - margin, Math.max(...outcomes) + margin] },
    traces: [outcome("treated", COLOURS.blue), outcome("control", COLOURS.orange)],
  });
}

/** One effect as a point on its interval, against the line of no effect. */
export function intervalChart(model, effect, arms) {
  const { none, axisType, write } = effectScale(model);
  const along = (values, style) => line(values, { x: (value) => value, y: () => 0, ...style });
  const label = (value, textposition, y = 0) =>
    along([value], { mode: "text", text: ` ${write(value)} `, textposition, y: () => y, cliponaxis: false });
  return plot({
    summary: `The effect and its interval: ${described(model, effect)}`,
    height: 140,
    x: { title: contrast(model, arms), type: axisType, tickvals: [none], ticktext: ["no effect"] },
    y: { visible: false, range: [-1, 1.6] },
    traces: [
      along([effect.lower, effect.upper], { colour: COLOURS.band, width: 14 }),
      along([effect.estimate], { marker: { color: COLOURS.blue, size: 14 } }),
      along([none], { mode: "none" }), // keeps it on the axis
      label(effect.lower, "middle left"),
      label(effect.estimate, "middle center", 0.75),
      label(effect.upper, "middle right"),
    ],
    layout: {
      margin: { t: 0, r: 56, b: 44, l: 56 },
      shapes: [{ ...NO_EFFECT, x0: none, x1: none, y0: -1, y1: 0.4 }],
    },
  });
}

/** `sorted` are the patients' effects in rising order. `onpick` is given the one that is clicked. */
export function rankedEffectsChart(model, sorted, arms, onpick) {
  const { none, axisType } = effectScale(model);
  const across = { xref: "paper", x0: 0, x1: 1, y0: none, y1: none };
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
    y: { title: contrast(model, arms), type: axisType },
    layout: { shapes: [{ ...NO_EFFECT, ...across, name: "No effect", showlegend: true }] },
    traces: [
      band(drawn, { name: `${format.percent(LEVEL)} interval`, x, apart: few }),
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

function contrast(model, { treated, control }) {
  const [first, second] = [armName(model, treated), armName(model, control)];
  return effectScale(model).contrast(format.targetLabel(model), first, second);
}
