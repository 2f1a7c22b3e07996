// The controls for a model's threshold, which the worklist and each patient's page share.

import { outcomeOf } from "../clinic/outcome.js";
import { gradesOnSide, rememberThreshold, sideName, thresholdOf } from "../clinic/threshold.js";
import { h } from "../dom.js";
import { parseNumber } from "../parse.js";
import { field, isValidNumber, menuField, numberInput, select } from "../widgets/controls.js";

const SIDES = ["above", "below"];

/** The `controls` change the `threshold` in place, remember it, and call `onchange`. A chance needs none. */
export function thresholdControls(model, onchange) {
  const threshold = thresholdOf(model);
  const { isChance, levels } = outcomeOf(model);
  if (isChance) return { threshold, controls: null };
  const choose = (chosen) => {
    Object.assign(threshold, chosen);
    rememberThreshold(model, threshold);
    onchange();
  };
  return { threshold, controls: (levels ? gradesField : numberField)(model, threshold, choose) };
}

function numberField(model, threshold, choose) {
  const input = numberInput({ value: threshold.value, placeholder: "none", onchange: update });
  const sides = SIDES.map((side) => [side, sideName(model, side)]);
  const side = select(sides, threshold.side, { "aria-label": "Side of the threshold", onchange: update });

  function update() {
    const isValid = isValidNumber(input, outcomeOf(model).problemWith);
    choose({ value: isValid ? parseNumber(input.value) : null, side: side.value });
  }

  const labelled = field("Threshold", input);
  input.before(side);
  return h("div.threshold", labelled);
}

function gradesField(model, threshold, choose) {
  const cuts = outcomeOf(model).levels.slice(0, -1);
  const choices = [
    { value: null, side: "above" },
    ...SIDES.flatMap((side) => cuts.map(({ cell }) => ({ value: cell, side }))),
  ];
  const name = (choice) => (choice.value === null ? "Choose grades" : gradesOnSide(model, choice));
  const chosen = choices.find(({ value, side }) => value === threshold.value && side === threshold.side);
  return menuField("Show the chance of", { items: choices, chosen, name, choose });
}
