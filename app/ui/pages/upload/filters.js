// Keeping only some of a file's rows: the API's `where`.

import { h } from "../../dom.js";
import * as format from "../../format.js";
import { checkbox, field, select } from "../../widgets/controls.js";

export function filterFields(draft, onchange) {
  const filtered = draft.asSaved.columns.filter(({ name }) => Object.hasOwn(draft.where, name));
  const others = draft.asSaved.columns.filter((column) => !filtered.includes(column));
  const added = h("div");
  const choose = ({ target: { value } }) => {
    const column = others.find(({ name }) => name === value);
    added.replaceChildren(column ? filter(draft, column, onchange) : "");
  };
  const menu = select([["", "Choose a column"], ...others.map(({ name }) => [name, name])], "", {
    name: "filter",
    onchange: choose,
  });
  return [
    filtered.map((column) => filter(draft, column, onchange)),
    h("div.fields.compact", field("Keep only some rows, by", menu)),
    added,
  ];
}

/** With no value chosen, every row is kept. */
function filter(draft, { name, kind, levels }, onchange) {
  const kept = (draft.where[name] ?? []).map(String);
  const keep = (values) => {
    // The preview spells a boolean's levels true and false, whatever the file's own words are.
    const asCell = (value) => (kind === "boolean" ? value === "true" : value);
    if (values.length > 0) draft.where[name] = values.map(asCell);
    else delete draft.where[name];
    onchange();
  };
  if (!levels) {
    const read = (event) => keep(event.target.value.split(";").map((text) => text.trim()).filter(Boolean));
    const input = h("input", { name: `filter ${name}`, value: kept.join("; "), onchange: read });
    return field(`Keep rows whose ${name} is`, input, "Separate several values with semicolons.");
  }
  const box = (level) =>
    checkbox(kind === "boolean" ? format.yesOrNo(level) : level, {
      name: `filter ${name} ${level}`,
      checked: kept.includes(level),
      onchange: ({ target }) => keep(target.checked ? [...kept, level] : kept.filter((one) => one !== level)),
    });
  return h("fieldset.row", h("legend", `Keep rows whose ${name} is`), levels.map(box));
}
