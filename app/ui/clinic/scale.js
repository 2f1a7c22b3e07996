// The scale of effects: ratios under the log transform, and otherwise differences in the estimate.

import * as format from "../format.js";
import { outcomeOf } from "./outcome.js";

export const isLog = (model) => model.description.transform === "log";

/** How to read and write an effect. `short` and `long` follow a number with its unit, if it has one. */
export const effectScale = (model) => (isLog(model) ? RATIO : difference(outcomeOf(model).effectUnit));

function difference(unit) {
  const fromModelled = (value) => (unit?.factor ?? 1) * value;
  const inUnit = unit ? `, in ${unit.long}` : "";
  return {
    contrast: (title, treated, control) => `${title} on ${treated} minus ${control}${inUnit}`,
    none: 0,
    axisType: "linear",
    read: ({ estimate, lower, upper }) => ({
      estimate: fromModelled(estimate),
      lower: fromModelled(lower),
      upper: fromModelled(upper),
    }),
    fromModelled,
    write: format.signed,
    size: format.estimate, // of the distance from no effect
    spread: (sd) => format.estimate(fromModelled(sd)), // of a standard deviation on the modelled scale
    short: unit ? ` ${unit.short}` : "",
    long: unit ? ` ${unit.long}` : "",
  };
}

const RATIO = {
  contrast: (target, treated, control) => `Ratio of ${target}, ${treated} to ${control}`,
  none: 1,
  axisType: "log",
  read: (effect) => ({ estimate: effect.ratio, lower: effect.ratio_lower, upper: effect.ratio_upper }),
  fromModelled: Math.exp,
  write: (ratio) => `×${ratioDigits(ratio)}`,
  size: format.finePercent,
  spread: (sd) => format.finePercent(Math.expm1(sd)),
  short: "",
  long: "",
};

/** A count's effect as a ratio of rates, beside its difference. Null for every other family. */
export function rateRatio(model, effect) {
  return isLog(model) || effect.ratio == null ? null : { ...RATIO.read(effect), write: RATIO.write };
}

/** A limit written as 1.00 would not show on which side of no effect it lies. */
function ratioDigits(ratio) {
  if (ratio < 0.1) return format.estimate(ratio);
  return ratio.toFixed(ratio !== 1 && ratio.toFixed(2) === "1.00" ? 3 : 2);
}
