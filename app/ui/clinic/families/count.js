// A count of events, perhaps over an exposure; and a number of successes in so many trials.

import * as format from "../../format.js";
import { absoluteError, LOG_LOSS, RANKED_PROBABILITY, typicalError } from "./scores.js";

export function count(model) {
  const { exposure } = model.description;
  const target = format.targetLabel(model);
  const perExposure = exposure && `per unit of ${format.label(model, exposure)}`;
  return {
    quantity: `count of ${target}`,
    range: ({ lower, upper }) =>
      lower === upper ? `${format.whole(lower)} only` : format.range(lower, upper, format.whole),
    point: (cell) => ({ value: cell, censoring: null }),
    recorded: format.whole,
    latest: ({ latest }) => (Number.isInteger(latest) ? format.whole(latest) : format.estimate(latest)),
    limits: [0, Infinity],
    isWhole: true,
    note: "The forecast is the expected count.",
    problemWith: (value) => (Number.isInteger(value) && value >= 0 ? "" : "Give a whole number, 0 or more."),
    denominator: exposure && { column: exposure, noun: "exposure" },
    baseline: exposure ? "baseline rate and exposure" : "baseline rate",
    distribution: "Negative binomial, with a log link",
    residualNote: "The residual is what the counts' own scatter adds on the log scale, at the mean count.",
    linearModel: "negative binomial mixed model",
    modelledAs: [exposure ? `as a count over ${format.label(model, exposure)}` : "as a count"],
    linkQuantity: exposure ? `log rate of ${target} ${perExposure}` : `log rate of ${target}`,
    linkRatio: { name: "Rate ratio", subject: `the rate of ${target}` },
    residual: {
      title: "Overdispersion",
      about: "When a patient's counts vary more from visit to visit than Poisson counts would.",
      quantity: { title: "Overdispersion (1 / size)", of: ({ estimate }) => estimate, fromZero: true },
    },
    scores: [LOG_LOSS, RANKED_PROBABILITY, typicalError(target)],
    forecastScores: [LOG_LOSS, RANKED_PROBABILITY, absoluteError(target)],
  };
}

export function successes(model) {
  const { trials } = model.description;
  const target = format.targetLabel(model);
  return {
    ...count(model),
    note: "The forecast is the expected number of successes.",
    denominator: { column: trials, noun: "number of trials" },
    baseline: "baseline chance and number of trials",
    distribution: "Binomial, with a logit link",
    residualNote: "The residual is what the trials' own scatter adds to the log odds, at the mean share.",
    linearModel: "binomial mixed model",
    modelledAs: [`as successes out of ${format.label(model, trials)}`],
    linkQuantity: `log odds of a success in ${target}`,
    linkRatio: { name: "Odds ratio", subject: `the odds of a success in ${target}` },
    residual: {
      title: "Overdispersion",
      about: "When a patient's successes vary more from visit to visit than separate trials would.",
      quantity: { title: "Variance of a visit's log odds", of: ({ estimate }) => estimate, fromZero: true },
    },
  };
}
