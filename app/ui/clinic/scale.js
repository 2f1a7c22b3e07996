// The scale of effects: ratios under the log transform, and otherwise differences in the estimate.

import * as format from "../format.js";
import { outcomeOf } from "./outcome.js";

const SMALL_RATIO = 0.1; // below it, two decimal places would leave one digit or none

export const isLog = (model) => model.description.transform === "log";

/**
 * How to read and write an effect. `short` and `long` follow a number with its unit, if it has one.
 * These give a function that writes a number, with the same decimal places for an estimate and its limits:
 * - `writer(...effects)`, for effects.
 * - `sizeWriter(effect)`, for distances from no effect.
 * - `spreadWriter({ sd, upper })`, for standard deviations on the modelled scale.
 */
export const effectScale = (model) => (isLog(model) ? RATIO : difference(outcomeOf(model).effectUnit));

export function difference(unit) {
  const fromModelled = (value) => (unit?.factor ?? 1) * value;
  const inUnit = unit ? `, in ${unit.long}` : "";
  return {
    contrast: (title, onTreated, onControl) => `${title} ${onTreated} minus that ${onControl}${inUnit}`,
    none: 0,
    axisType: "linear",
    read: ({ estimate, lower, upper }) => ({
      estimate: fromModelled(estimate),
      lower: fromModelled(lower),
      upper: fromModelled(upper),
    }),
    fromModelled,
    writer: (...effects) => format.signedAmong(effects.flatMap(format.withLimits)),
    sizeWriter: (effect) => format.estimateAmong(format.withLimits(effect)),
    spreadWriter({ sd, upper }) {
      const write = format.estimateAmong([sd, upper].map(fromModelled));
      return (value) => write(fromModelled(value));
    },
    short: unit ? ` ${unit.short}` : "",
    long: unit ? ` ${unit.long}` : "",
  };
}

export const RATIO = {
  contrast: (title, onTreated, onControl) => `Ratio of ${title} ${onTreated} to that ${onControl}`,
  none: 1,
  axisType: "log",
  read: (effect) => ({ estimate: effect.ratio, lower: effect.ratio_lower, upper: effect.ratio_upper }),
  fromModelled: Math.exp,
  writer: ratioWriter,
  sizeWriter: () => format.finePercent,
  spreadWriter: () => (sd) => format.finePercent(Math.expm1(sd)),
  short: "",
  long: "",
};

/** A count's effect as a ratio of rates, beside its difference. Null for every other family. */
export function rateRatio(model, effect) {
  return isLog(model) || effect.ratio == null ? null : RATIO.read(effect);
}

/** A limit written as 1.00 would not show on which side of no effect it lies. */
function ratioWriter(...effects) {
  const limits = effects.flatMap(({ estimate, lower, upper }) => [lower ?? estimate, upper ?? estimate]);
  const decimals = limits.some((limit) => limit !== 1 && limit.toFixed(2) === "1.00") ? 3 : 2;
  return (ratio) => `×${ratio < SMALL_RATIO ? ratio.toPrecision(2) : ratio.toFixed(decimals)}`;
}
