// The controls for a model's threshold, which the worklist and each patient's page share.

import { isLog } from "../clinic/scale.js";
import { rememberThreshold, thresholdOf } from "../clinic/threshold.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { field, numberInput, select } from "../widgets/controls.js";

/** The `controls` change the `threshold` in place, remember it, and call `onchange`. */
export function thresholdControls(model, onchange) {
  const threshold = thresholdOf(model);
  const input = numberInput({ value: threshold.value, placeholder: "none", onchange: update });
  const sides = ["above", "below"].map((side) => [side, side]);
  const side = select(sides, threshold.side, { "aria-label": "Side of the threshold", onchange: update });

  function update() {
    const value = format.parseNumber(input.value);
    const problem = input.value.trim() && problemWith(model, value);
    input.setCustomValidity(problem);
    input.reportValidity();
    Object.assign(threshold, { value: problem ? null : value, side: side.value });
    rememberThreshold(model, threshold);
    onchange();
  }

  const labelled = field("Threshold", input);
  input.before(side);
  return { threshold, controls: h("div.threshold", labelled) };
}

function problemWith(model, value) {
  if (value === null) return format.NUMBER_ADVICE;
  return isLog(model) && value <= 0 ? "This model is on the log scale, so give a number above 0." : "";
}
