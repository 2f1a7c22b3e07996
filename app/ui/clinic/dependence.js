// Partial dependence in the user's units.

import * as format from "../format.js";
import { findArm, onArm } from "./arms.js";
import { activeVersion } from "./method.js";
import { outcomeOf } from "./outcome.js";

const SLOPE = "variance:"; // starts the field of each random slope

/** What there is to draw in an answer of /partial-dependence, each as `{ title, of: (point) => number }`. */
export function quantitiesIn(model, { component, points }) {
  if (component === "mean") return [outcomeOf(model).mean];
  if (component === "residual") return [outcomeOf(model).residual.quantity];
  const slopes = Object.keys(points[0]).filter((key) => key.startsWith(SLOPE));
  return [...level(model), ...slopes.map((key) => spread(`the slope on ${key.slice(SLOPE.length)}`, key))];
}

/**
 * A patient's level is read at the origin of each slope's column. Where that is a zero far from the data, as
 * with calendar years, it says nothing.
 */
function level(model) {
  const { random_slopes } = activeVersion(model).chosen;
  const columns = model.columns.filter(({ name }) => random_slopes.includes(name));
  const isFarFromZero = ({ kind, low, high }) => kind === "number" && Math.max(low, -high) > high - low;
  if (columns.some(isFarFromZero)) return [];
  const origins = columns.map((column) => origin(model, column));
  return [spread([outcomeOf(model).linkQuantity, ...origins].join(" "), "estimate")];
}

/** Zero, the start of the training dates, the control arm, or the first category. */
function origin(model, { name, kind, low, levels }) {
  const { treatment, control } = model.description;
  if (kind === "date") return `on ${format.date(low)}`;
  if (name === treatment) return onArm(model, findArm(model, control) ?? levels[0]);
  return `at ${name} ${levels ? format.cell(model, name, levels[0]) : 0}`;
}

/** Variances are drawn as standard deviations, which have the units of the mean. */
function spread(what, key) {
  return { title: `SD of ${what}`, of: (point) => Math.sqrt(point[key]), fromZero: true };
}
