// What the log transform changes: effects become ratios, and errors and spreads are those of the logarithm.

import * as format from "../format.js";

export const isLog = (model) => model.description.transform === "log";

/** The quantity in whose units the errors and the variances are. */
export function fittedQuantity(model) {
  const { target } = model.description;
  return isLog(model) ? `log ${target}` : target;
}

/** How to read and write an effect: as a ratio under the log transform, and otherwise as a difference. */
export const effectScale = (model) => (isLog(model) ? RATIO : DIFFERENCE);

const DIFFERENCE = {
  noun: "difference",
  operator: "−",
  none: 0,
  axisType: "linear",
  read: ({ estimate, lower, upper }) => ({ estimate, lower, upper }),
  write: format.signed,
};

const RATIO = {
  noun: "ratio",
  operator: "÷",
  none: 1,
  axisType: "log",
  read: (effect) => ({ estimate: effect.ratio, lower: effect.ratio_lower, upper: effect.ratio_upper }),
  write: (ratio) => `×${format.estimate(ratio)}`,
};
