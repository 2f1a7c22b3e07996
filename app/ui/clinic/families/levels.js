// The levels of a binary or ordinal target.

import * as format from "../../format.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

/** As the API reads it, or NaN for text. */
export function levelNumber(cell) {
  return typeof cell !== "string" || NUMBER.test(cell) ? Number(cell) : NaN;
}

/** Each level's `cell`, as the API takes it, its `name`, and its `value` on the scale of the estimates. */
export function levelsOf(cells, valueOf) {
  return cells.map((cell, rank) => ({
    cell: String(cell),
    name: format.yesOrNo(cell).replace(/^-(?=\d)/, "−"),
    value: valueOf(cell, rank),
  }));
}

/** The level that a cell names. As in the API, letter case does not matter, and 2.0 is 2. */
export function findLevel(levels, cell) {
  const byName = levels.find((level) => level.cell.toLowerCase() === String(cell).toLowerCase());
  return byName ?? levels.find((level) => levelNumber(level.cell) === levelNumber(cell));
}

/** What the two families share. `between` writes a mean of several visits, which may be no level. */
export function withLevels(levels, between) {
  const named = (value) => levels.find((level) => level.value === value)?.name ?? between(value);
  const values = levels.map(({ value }) => value);
  return {
    levels,
    named,
    point: (cell) => ({ value: findLevel(levels, cell).value, censoring: null }),
    recorded: (cell) => findLevel(levels, cell).name,
    limits: [Math.min(...values), Math.max(...values)],
    hasTies: true,
    thresholdProblem: null,
    residual: null,
    residualNote: "The residual is the variance of the logistic distribution, π²/3.",
  };
}
