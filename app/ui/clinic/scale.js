// What the log transform changes: effects become ratios, and errors and spreads are those of the logarithm.

import * as format from "../format.js";

export const isLog = (model) => model.description.transform === "log";

/** The quantity in whose units the errors and the variances are. */
export function fittedQuantity(model) {
  const target = format.targetLabel(model);
  return isLog(model) ? `log ${target}` : target;
}

/** How to read and write an effect: as a ratio under the log transform, and otherwise as a difference. */
export const effectScale = (model) => (isLog(model) ? RATIO : DIFFERENCE);

const DIFFERENCE = {
  contrast: (target, treated, control) => `${target} on ${treated} minus ${control}`,
  none: 0,
  axisType: "linear",
  read: ({ estimate, lower, upper }) => ({ estimate, lower, upper }),
  fromModelled: (difference) => difference,
  write: format.signed,
  size: format.estimate, // of the distance from no effect
  spread: format.estimate, // of a standard deviation on the modelled scale
};

const RATIO = {
  contrast: (target, treated, control) => `Ratio of ${target}, ${treated} to ${control}`,
  none: 1,
  axisType: "log",
  read: (effect) => ({ estimate: effect.ratio, lower: effect.ratio_lower, upper: effect.ratio_upper }),
  fromModelled: Math.exp,
  write: (ratio) => `×${ratioDigits(ratio)}`,
  size: format.finePercent,
  spread: (sd) => format.finePercent(Math.expm1(sd)),
};

/** A limit written as 1.00 would not show on which side of no effect it lies. */
function ratioDigits(ratio) {
  if (ratio < 0.1) return format.estimate(ratio);
  return ratio.toFixed(ratio !== 1 && ratio.toFixed(2) === "1.00" ? 3 : 2);
}
