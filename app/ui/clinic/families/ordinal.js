// A grade. Its estimate is the expected grade: of the levels' numbers or, for text, of their ranks from 0.

import * as format from "../../format.js";
import { findLevel, levelNumber, levelsOf, withLevels } from "./levels.js";
import { absoluteError, LOG_LOSS, RANKED_PROBABILITY, typicalError } from "./scores.js";

export function ordinal(model) {
  const cells = model.description.levels;
  const areNumbers = !cells.map(levelNumber).some(Number.isNaN);
  const levels = levelsOf(cells, (cell, rank) => (areNumbers ? levelNumber(cell) : rank));
  const shared = withLevels(levels, format.estimate);
  const target = format.targetLabel(model);
  const direction = levels[0].value < levels[1].value ? "higher" : "lower-numbered"; // if reversed
  const linkQuantity = `log-odds of a ${direction} grade of ${target}`;
  const numbering = format.list(levels.map(({ name, value }) => `${name} as ${value}`));
  const units = areNumbers ? target : "grades";

  function chances({ probabilities }) {
    const byLevel = new Map(Object.entries(probabilities).map(([cell, p]) => [findLevel(levels, cell), p]));
    return levels.map((level) => byLevel.get(level));
  }

  return {
    ...shared,
    quantity: `grade of ${target}`,
    title: `Grade of ${target}`,
    subject: `the grade of ${target}`,
    estimate: format.estimate,
    range: ({ lower, upper }) =>
      lower === upper ? `${shared.named(lower)} only` : format.range(lower, upper, shared.named),
    latest: ({ latest }) => (model.description.time ? shared.named(latest) : format.estimate(latest)),
    change: ({ change, estimate }) => format.signedAmong([estimate, change])(change),
    chances,
    ticks: levels.map(({ name, value }) => ({ value, text: name })),
    isWhole: true,
    note: `The forecast is the expected grade${areNumbers ? "" : `, counting ${numbering}`}.`,
    effectUnit: areNumbers ? null : { factor: 1, short: "grades", long: "grades" },
    baseline: "baseline grade",
    distribution: "Ordinal, with a cumulative logit link",
    coefficientsNote:
      "A term such as a|b is the threshold between two grades. The log-odds of a, or of a grade listed " +
      "before it, are the threshold less the other terms.",
    linearModel: "proportional-odds mixed model",
    modelledAs: [`in grades from ${levels[0].name} to ${levels.at(-1).name}`],
    linkQuantity,
    linkRatio: { name: "Odds ratio", subject: `the odds of a ${direction} grade of ${target}` },
    mean: { title: format.capital(linkQuantity), of: ({ estimate }) => estimate },
    scores: [LOG_LOSS, RANKED_PROBABILITY, typicalError(units)],
    forecastScores: [LOG_LOSS, RANKED_PROBABILITY, absoluteError(units)],
  };
}
