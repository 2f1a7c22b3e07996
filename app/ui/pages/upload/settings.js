// The new model's name, note and method.

import { h } from "../../dom.js";
import { checkbox, field, select } from "../../widgets/controls.js";
import { FAMILIES } from "./wording.js";

export function settingsFields(draft) {
  const { family } = draft.outcome;
  const keep =
    (key, property = "value") =>
    (event) =>
      (draft[key] = event.target[property]);
  const text = (key, rules) => h("input", { value: draft[key], oninput: keep(key), ...rules });
  const methods = [
    ["grboost", "Boosted mixed model"],
    ["lmm", FAMILIES[family].linear],
  ];
  return [
    h(
      "div.fields",
      field(
        "Name",
        text("name", { required: true, maxlength: 100, pattern: "[A-Za-z0-9][\\w.\\-]*" }),
        "Letters, digits, dots, dashes and underscores.",
      ),
      field("Note", text("note", { maxlength: 2000 }), "Optional. Say what the data are, and their units."),
      field(
        "Method",
        select(methods, draft.variant, { onchange: keep("variant") }),
        "Boosting finds curves and interactions. The other is quicker.",
      ),
    ),
    family === "gaussian" &&
      checkbox(
        "Model the target on the log scale",
        { checked: draft.log, onchange: keep("log", "checked") },
        "For positive, skewed measurements, as many laboratory values are. Forecasts stay in your units.",
      ),
  ];
}
