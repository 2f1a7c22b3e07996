// What a model's family changes on the pages. They ask this, and never name a family themselves.

import * as format from "../format.js";
import { count, successes } from "./families/count.js";
import { gaussian } from "./families/gaussian.js";
import { binary, ordinal } from "./families/levels.js";

const FAMILIES = { gaussian, binary, count, ordinal };

const outcomes = new WeakMap();

/**
 * Values
 * - `quantity` names what is forecast after “their”, `subject` by itself, and `title` on an axis.
 * - `estimate(value, forecast)` and `range(forecast)` write a forecast. Given the `forecast`, the estimate
 *   has the decimal places of its limits.
 * - `recorded(cell)` writes a visit's target, and `point(cell)` is its `{ value, censoring }` on a chart.
 * - `latest(forecast)` and `change(forecast)` write those of a worklist's row. `change` may be null.
 * - `levels` are `{ cell, name, value }`, lowest first, or null. `chances(forecast)` has one for each.
 * - `limits` are the least and the greatest estimate, and `ticks` an axis's `{ value, text }`, if fixed.
 * - `isWhole`: a visit's interval ends at whole values. `hasTies`: two visits can be exactly equal.
 * - `takesLimits`: a visit's target may be written as "<0.1".
 * - `denominator` is the `column` to which the estimate is proportional, with its `noun`, if there is one.
 * - `isChance`: the estimate and its interval are of a chance, not of one visit's value.
 * - `note` is a sentence that explains the estimates, if they need one.
 * - `problemWith(value)` says why a number cannot be a visit's or a threshold, or is empty. Null for levels.
 *
 * Effects
 * - `effectUnit` is `{ factor, short, long }`, where differences are not in the target's own units.
 * - `baseline` names a patient's own level, where an effect's size depends on that.
 *
 * The fit
 * - `linearModel` names the plain mixed model of the family, and `modelledAs` says how the target is treated.
 * - `distribution` names the target's, with its link.
 * - `residualNote` and `coefficientsNote` explain the tables of estimates, if they need it.
 * - `linkQuantity` names what the mean and the random effects are of, and `mean` is how to draw that mean.
 * - `linkRatio`, where that is a logarithm, is the `name` of a ratio on it and the `subject` it compares.
 * - `residual` is `{ title, about, quantity }`, or null if the family has none.
 * - `scores` and `forecastScores` are from `families/scores.js`. The first of each gives the verdict.
 */
export function outcomeOf(model) {
  if (!outcomes.has(model)) {
    const { family, trials } = model.description;
    const own = (trials ? successes : FAMILIES[family ?? "gaussian"])(model);
    outcomes.set(model, { ...byDefault(own), ...own });
  }
  return outcomes.get(model);
}

/** A family gives only what differs from this. */
function byDefault({ quantity, linkQuantity }) {
  return {
    title: format.capital(quantity),
    subject: `the ${quantity}`,
    estimate: format.estimate,
    change: ({ change, estimate }) => format.signedAmong([estimate, change])(change),
    levels: null,
    hasTies: true,
    mean: { title: format.capital(linkQuantity), of: ({ estimate }) => estimate },
  };
}
