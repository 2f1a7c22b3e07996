// A measurement, perhaps on the log scale, with bounds, or with values known only as "<0.1".

import * as format from "../../format.js";
import { LIMIT_SIGNS, parseLimit } from "../../parse.js";
import { absoluteError, CRPS, INTERVAL_SCORE, typicalError } from "./scores.js";

const ROUNDING = 1e-11;
const BOUNDS = { below: "floor", above: "ceiling" };

export function gaussian(model) {
  const { transform, bounds, time } = model.description;
  const [low, high] = [bounds?.[0] ?? -Infinity, bounds?.[1] ?? Infinity];
  const target = format.targetLabel(model);
  const isLog = transform === "log";
  const fitted = isLog ? `log ${target}` : target;
  const beforeBounds = bounds ? ", ignoring its bounds" : "";

  const sideAtBound = (value) => (value === low ? "below" : value === high ? "above" : null);
  /** A value at a bound is censored too, but it is what was written down. */
  const isLimit = (value, censoring) => censoring != null && censoring !== sideAtBound(value);

  function written(value, censoring) {
    const number = format.measured(value);
    if (isLimit(value, censoring)) return LIMIT_SIGNS[censoring] + number;
    return censoring ? `${number} (${BOUNDS[censoring]})` : number;
  }

  /** On the log scale a small limit is known as well as a large one, so each keeps its own digits. */
  function writer(forecast) {
    return isLog || !forecast ? format.estimate : format.estimateAmong(format.withLimits(forecast));
  }

  function point(cell) {
    const { value, censoring } = parseLimit(String(cell));
    return { value, censoring: censoring ?? sideAtBound(value) };
  }

  return {
    quantity: target,
    title: target,
    subject: target,
    estimate: (value, forecast) => writer(forecast)(value),
    range: (forecast) => format.range(forecast.lower, forecast.upper, writer(forecast)),
    point,
    recorded: (cell) => written(point(cell).value, point(cell).censoring),
    // With no time this is a mean, except that the service gives a censored last visit as it is.
    latest: ({ latest, latest_censoring: side }) =>
      written(latest, side) + (side && !time ? " at the last visit" : ""),
    change({ change, latest, latest_censoring, estimate, lower, upper }) {
      if (Math.abs(change) < ROUNDING * Math.abs(latest)) change = 0; // both are at a bound
      const text = format.signedAmong(isLog ? [estimate, latest] : [estimate, lower, upper])(change);
      if (!isLimit(latest, latest_censoring)) return text;
      return `${latest_censoring === "below" ? "over" : "under"} ${text}`;
    },
    limits: [low, high],
    hasTies: Boolean(bounds),
    takesLimits: true,
    problemWith(value) {
      if (isLog && value <= 0) return "This model is on the log scale, so give a number above 0.";
      return value < low || value > high ? `Give a number ${boundsInWords(low, high)}.` : "";
    },
    baseline: bounds ? "distance from the bounds" : null,
    distribution: isLog ? "Log-normal" : "Normal",
    linearModel: "linear mixed model",
    modelledAs: [isLog && "fitted on the log scale", bounds && `on a scale ${boundsInWords(low, high)}`],
    linkQuantity: fitted,
    linkRatio: isLog ? { name: "Ratio", subject: target } : null,
    mean: isLog
      ? { title: `Geometric mean of ${target}${beforeBounds}`, of: ({ estimate }) => Math.exp(estimate) }
      : { title: `Mean of ${target}${beforeBounds}`, of: ({ estimate }) => estimate },
    residual: {
      title: "Residual variance",
      about: "When a single measurement strays further from the patient's own curve.",
      quantity: { title: `SD of ${fitted}`, of: ({ estimate }) => Math.sqrt(estimate), fromZero: true },
    },
    scores: [typicalError(fitted), CRPS],
    forecastScores: [absoluteError(fitted), INTERVAL_SCORE],
  };
}

function boundsInWords(low, high) {
  if (low === -Infinity) return `up to ${format.measured(high)}`;
  if (high === Infinity) return `from ${format.measured(low)} up`;
  return `from ${format.range(low, high, format.measured)}`;
}
