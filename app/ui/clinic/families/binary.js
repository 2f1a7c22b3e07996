// A yes or no. Its estimate is the chance of the higher level.

import * as format from "../../format.js";
import { levelsOf, withLevels } from "./levels.js";
import { BRIER, LOG_LOSS } from "./scores.js";

export function binary(model) {
  const levels = levelsOf(model.description.levels, (_, rank) => rank);
  const [no, yes] = levels;
  const event = `${format.targetLabel(model)}\u00a0=\u00a0${yes.name}`;
  const shareOfVisits = (share) => `${yes.name} in ${format.percent(share)}`;
  const shared = withLevels(levels, shareOfVisits);
  const tick = (value, name) => ({ value, text: format.percent(value), name });
  return {
    ...shared,
    quantity: `chance of ${event}`,
    title: `Chance of ${event}`,
    subject: `the chance of ${event}`,
    estimate: format.risk,
    range: ({ lower, upper }) => format.range(lower, upper, format.risk),
    latest: ({ latest }) => (model.description.time ? shared.named(latest) : shareOfVisits(latest)),
    change: null,
    chances: ({ estimate }) => [1 - estimate, estimate],
    ticks: [tick(0, no.name), tick(0.25), tick(0.5), tick(0.75), tick(1, yes.name)],
    isChance: true,
    note: `The interval is for the patient's own chance of ${event} at one visit.`,
    effectUnit: { factor: 100, short: "points", long: "percentage points" },
    baseline: "baseline risk",
    distribution: "Bernoulli, with a logit link",
    linearModel: "logistic mixed model",
    modelledAs: [`as the chance of “${yes.name}”`],
    linkQuantity: `log-odds of ${event}`,
    linkRatio: { name: "Odds ratio", subject: `the odds of ${event}` },
    mean: { title: `Log-odds of ${event}`, of: ({ estimate }) => estimate },
    scores: [LOG_LOSS, BRIER],
    forecastScores: [LOG_LOSS, BRIER],
  };
}
