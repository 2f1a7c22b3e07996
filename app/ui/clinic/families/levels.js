// The binary and the ordinal family, and the levels that they share.

import * as format from "../../format.js";
import { absoluteError, BRIER, LOG_LOSS, RANKED_PROBABILITY, typicalError } from "./scores.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

/** As the API reads it, or NaN for text. */
export function levelNumber(cell) {
  return typeof cell !== "string" || NUMBER.test(cell) ? Number(cell) : NaN;
}

/** Each level's `cell`, as the API takes it, its `name`, and its `value` on the scale of the estimates. */
function levelsOf(cells, valueOf) {
  return cells.map((cell, rank) => ({
    cell: String(cell),
    name: format.yesOrNo(cell).replace(/^-(?=\d)/, "−"),
    value: valueOf(cell, rank),
  }));
}

/** The level that a cell names. As in the API, letter case does not matter, and 2.0 is 2. */
function findLevel(levels, cell) {
  const byName = levels.find((level) => level.cell.toLowerCase() === String(cell).toLowerCase());
  return byName ?? levels.find((level) => levelNumber(level.cell) === levelNumber(cell));
}

/** What the two families share. `between` writes a mean of several visits, which may be no level. */
function withLevels(levels, between) {
  const named = (value) => levels.find((level) => level.value === value)?.name ?? between(value);
  const values = levels.map(({ value }) => value);
  return {
    levels,
    named,
    point: (cell) => ({ value: findLevel(levels, cell).value, censoring: null }),
    recorded: (cell) => findLevel(levels, cell).name,
    limits: [Math.min(...values), Math.max(...values)],
    problemWith: null,
    residual: null,
    residualNote: "The residual is the variance of the logistic distribution, π²/3.",
  };
}

// A yes or no. Its estimate is the chance of the higher level.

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
    scores: [LOG_LOSS, BRIER],
    forecastScores: [LOG_LOSS, BRIER],
  };
}

// A grade. Its estimate is the expected grade: of the levels' numbers or, for text, of their ranks from 0.

export function ordinal(model) {
  const cells = model.description.levels;
  const areNumbers = !cells.map(levelNumber).some(Number.isNaN);
  const levels = levelsOf(cells, (cell, rank) => (areNumbers ? levelNumber(cell) : rank));
  const shared = withLevels(levels, format.estimate);
  const target = format.targetLabel(model);
  const direction = levels[0].value < levels[1].value ? "higher" : "lower-numbered"; // if reversed
  const numbering = format.list(levels.map(({ name, value }) => `${name} as ${value}`));
  const units = areNumbers ? target : "grades";

  function chances({ probabilities }) {
    const byLevel = new Map(Object.entries(probabilities).map(([cell, p]) => [findLevel(levels, cell), p]));
    return levels.map((level) => byLevel.get(level));
  }

  return {
    ...shared,
    quantity: `grade of ${target}`,
    range: ({ lower, upper }) =>
      lower === upper ? `${shared.named(lower)} only` : format.range(lower, upper, shared.named),
    latest: ({ latest }) => (model.description.time ? shared.named(latest) : format.estimate(latest)),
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
    linkQuantity: `log-odds of a ${direction} grade of ${target}`,
    linkRatio: { name: "Odds ratio", subject: `the odds of a ${direction} grade of ${target}` },
    scores: [LOG_LOSS, RANKED_PROBABILITY, typicalError(units)],
    forecastScores: [LOG_LOSS, RANKED_PROBABILITY, absoluteError(units)],
  };
}
