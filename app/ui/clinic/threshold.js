// The value of the target that matters to the reader, and on which side. The browser remembers it by model.

import * as format from "../format.js";

/** `{ value, side }`. The value is null if there is none, and the side is "above" or "below". */
export function thresholdOf(model) {
  return JSON.parse(localStorage.getItem(itemOf(model))) ?? { value: null, side: "above" };
}

export function rememberThreshold(model, threshold) {
  localStorage.setItem(itemOf(model), JSON.stringify(threshold));
}

/** Such as "Chance above 140". */
export const chanceLabel = ({ value, side }) => `Chance ${side} ${format.measured(value)}`;

/** The chance of being on the threshold's side, in words. */
export function chanceOf({ side }, probabilityAbove) {
  return format.probability(side === "above" ? probabilityAbove : 1 - probabilityAbove);
}

/** One host may have several services, and a deleted model's name may return with another target. */
function itemOf({ name, created_at }) {
  return `gbmixed-threshold:${JSON.stringify([location.pathname, name, created_at])}`;
}
