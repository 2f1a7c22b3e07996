// The value of the target that matters to the reader, and on which side. The browser remembers it by model.

import * as format from "../format.js";
import { outcomeOf } from "./outcome.js";

/**
 * `{ value, side }`. The value is a number, a level's cell, or null if there is none.
 * The side is "above", or "below" for all the rest, which includes the value itself.
 */
export function thresholdOf(model) {
  return JSON.parse(localStorage.getItem(itemOf(model))) ?? { value: null, side: "above" };
}

export function rememberThreshold(model, threshold) {
  localStorage.setItem(itemOf(model), JSON.stringify(threshold));
}

/** Where a visit can equal the threshold, "below" would leave out a chance that is counted. */
export function sideName(model, side) {
  return side === "below" && outcomeOf(model).hasTies ? "at or below" : side;
}

/** Such as "Chance above 140", or "Chance of moderate or severe". */
export function chanceLabel(model, threshold) {
  if (outcomeOf(model).levels) return `Chance of ${gradesOnSide(model, threshold)}`;
  return `Chance ${sideName(model, threshold.side)} ${format.measured(threshold.value)}`;
}

/** The grades are named, since "above" is by their order, which their numbers may run against. */
export function gradesOnSide(model, { value, side }) {
  const { levels } = outcomeOf(model);
  const next = rankAfter(levels, value);
  const names = (side === "above" ? levels.slice(next) : levels.slice(0, next)).map(({ name }) => name);
  return names.length > 2 ? `${names[0]} to ${names.at(-1)}` : names.join(" or ");
}

/** The `name` and the `height` of a chart's line, which for grades runs between the two sides. */
export function thresholdMark(model, { value }) {
  const { levels } = outcomeOf(model);
  if (!levels) return { name: `Threshold ${format.measured(value)}`, height: value };
  const next = rankAfter(levels, value);
  return { name: "Threshold", height: (levels[next - 1].value + levels[next].value) / 2 };
}

const rankAfter = (levels, value) => levels.findIndex(({ cell }) => cell === value) + 1;

/** The chance of being on the threshold's side, in words. */
export function chanceOf({ side }, probabilityAbove) {
  return format.probability(side === "above" ? probabilityAbove : 1 - probabilityAbove);
}

/** One host may have several services, and a deleted model's name may return with another target. */
function itemOf({ name, created_at, marker }) {
  const parts = [location.pathname, name, created_at, ...(marker ? [marker] : [])];
  return `gbmixed-threshold:${JSON.stringify(parts)}`;
}
