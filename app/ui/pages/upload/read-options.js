// The options that settle what a file leaves open. The service detects each one that is not given.

import { h } from "../../dom.js";
import { field, select } from "../../widgets/controls.js";
import { DATE_ORIGINS, OPTION_LABELS } from "./wording.js";

/** Sets the fields of `options`, which is part of the API's `read_options`. */
export function readOptionFields(options, onchange) {
  const keep =
    (name, read = (text) => text) =>
    ({ target: { value } }) => {
      options[name] = value ? read(value) : null;
      onchange();
    };
  const text = (name) => {
    const input = h("input", { name, value: options[name], placeholder: "Detect", onchange: keep(name) });
    return field(OPTION_LABELS[name], input);
  };
  const menu = (name, labels) => {
    const choices = [["", "Detect"], ...Object.entries(labels)];
    return field(OPTION_LABELS[name], select(choices, options[name], { name, onchange: keep(name) }));
  };
  const codes = h("input", {
    name: "missing",
    value: options.missing?.join("; "),
    placeholder: "-99; UNK",
    onchange: keep("missing", (list) => list.split(/;|, /).map((code) => code.trim())),
  });
  return h(
    "div.fields",
    field(OPTION_LABELS.missing, codes),
    menu("date_order", { day_first: "Day first: 31/01", month_first: "Month first: 01/31" }),
    menu("date_origin", DATE_ORIGINS),
    menu("decimal", { ".": "Point: 1.5", ",": "Comma: 1,5" }),
    menu("delimiter", { ",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar", " ": "Space" }),
    text("encoding"),
    text("sheet"),
  );
}
