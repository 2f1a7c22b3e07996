// The vertical axis of a chart of estimates and visits, which stops where the outcome does.

import { outcomeOf } from "../clinic/outcome.js";
import { isLog } from "../clinic/scale.js";
import { plain } from "./traces.js";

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
