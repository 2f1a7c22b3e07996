// The options that settle what a file leaves open. The service detects each one that is not given.

import { h } from "../../dom.js";
import { field, select } from "../../widgets/controls.js";
import { OPTION_LABELS } from "./wording.js";

/** Sets the fields of `options`, which is the API's `read_options`. */
export function readOptions(options, onchange) {
  const keep = (name) => (event) => {
    options[name] = event.target.value || null;
    onchange();
  };
  const text = (name) =>
    field(OPTION_LABELS[name], h("input", { placeholder: "Detect", onchange: keep(name) }));
  const menu = (name, labels) =>
    field(
      OPTION_LABELS[name],
      select([["", "Detect"], ...Object.entries(labels)], "", { onchange: keep(name) }),
    );
  return h(
    "details.card",
    h("summary", "Reading options"),
    h(
      "div.fields",
      menu("date_order", { day_first: "Day first: 31/01", month_first: "Month first: 01/31" }),
      menu("decimal", { ".": "Point: 1.5", ",": "Comma: 1,5" }),
      menu("delimiter", { ",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar", " ": "Space" }),
      text("encoding"),
      text("sheet"),
    ),
  );
}
