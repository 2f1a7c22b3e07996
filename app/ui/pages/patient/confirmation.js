// How a visit that was just added compares with its forecast. One far from it may be a typing error.

import { LEVEL } from "../../api.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { notice } from "../../widgets/messages.js";

/** `cell` is the target as it was stored, and `forecast` was made just before. */
export function confirmation(model, cell, forecast) {
  const outcome = outcomeOf(model);
  const { isExpected, text } = (outcome.levels ? ofLevel : ofNumber)(outcome, cell, forecast);
  return notice(isExpected ? "success" : "warning", h("p", h("strong", "Visit added. "), text));
}

function ofLevel(outcome, cell, forecast) {
  const { value } = outcome.point(cell);
  const chance = outcome.chances(forecast)[outcome.levels.findIndex((level) => level.value === value)];
  return {
    isExpected: outcome.isChance
      ? chance >= (1 - LEVEL) / 2
      : forecast.lower <= value && value <= forecast.upper,
    text: `The forecast gave “${outcome.recorded(cell)}” a chance of ${format.probability(chance)}.`,
  };
}

/** Of a censored value, only the side of its limit is known. */
function ofNumber(outcome, cell, forecast) {
  const { value, censoring } = outcome.point(cell);
  const isBelow = value < forecast.lower && censoring !== "above";
  const isAbove = value > forecast.upper && censoring !== "below";
  const place = isBelow ? "is below" : isAbove ? "is above" : censoring ? "agrees with" : "is within";
  const interval = `the ${format.percent(LEVEL)} forecast interval, ${outcome.range(forecast)}`;
  return { isExpected: !isBelow && !isAbove, text: `${outcome.recorded(cell)} ${place} ${interval}.` };
}
