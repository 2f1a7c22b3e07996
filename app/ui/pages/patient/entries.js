// The inputs for a model's columns, in the forms that add or suppose a visit.

import { columnNamed, sizeColumn } from "../../clinic/columns.js";
import { groupsOf, isGroup, levelNamed, levelsContaining } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { NUMBER_ADVICE, parseLimit } from "../../parse.js";
import { debounced, field, numberInput, select } from "../../widgets/controls.js";

/** The columns that say when a visit was, what was measured, and its exposure, trials or weight. */
export function visitColumns(model) {
  const [{ columns }, { time, target }] = [model, model.description];
  const named = (wanted) => columns.filter(({ name }) => name === wanted);
  return [...named(time), { name: target, kind: "target" }, ...named(sizeColumn(model))];
}

/** With the groups, which come last. */
export function covariateColumns(model, { idCells }) {
  return model.columns
    .filter(({ name }) => name !== model.description.time && !Object.hasOwn(idCells, name))
    .sort((a, b) => groupsOf(model).indexOf(a.name) - groupsOf(model).indexOf(b.name));
}

/** A column's `control` in its labelled `field`, and how to `read` it. `blank` says what empty means. */
export function entry(model, column, { initial = null, required = false, blank, prefix = "" } = {}) {
  const { control, beneath = [] } = isGroup(model, column.name)
    ? levelInput(model, column.name, initial, required ? null : (blank ?? "Not known"))
    : { control: controlFor(model, column, initial, blank) };
  control.required = required;
  const untouched = control.value;
  // What is typed goes as text. The service reads "1,5" as it would in a file; a number input might see 15.
  const read = () => (control.value === untouched ? initial : control.value.trim() || null);
  const labelled = field(prefix + format.label(model, column.name), control);
  labelled.append(...beneath);
  return { ...column, control, field: labelled, read };
}

/**
 * For `.catch`, after a request with these `cells` and any `supposed` visits. The service's words are about a
 * table's rows, so they are shown only where the form cannot itself say what is wrong with a field.
 */
export function inFormTerms(model, cells, supposed = []) {
  function explained({ pointer, row, column, detail }) {
    const isSupposed = pointer.split("/")[1] === "history";
    const typed = (isSupposed ? supposed[row]?.row : cells)?.[column];
    const advice = typed != null && adviceOn(model, column, String(typed));
    const text = advice ? mistyped(model, column, typed, advice) : detail;
    return isSupposed ? `In a supposed visit: ${text}` : text;
  }
  return (error) => {
    // A value that holds along a forecast is refused once for each of its points.
    const byField = Map.groupBy(error.errors, ({ column, detail }) => column ?? detail);
    throw new Error([...byField.values()].map(([first]) => explained(first)).join(" ") || error.message);
  };
}

export function mistyped(model, name, typed, advice) {
  return `${format.label(model, name)} is “${typed}”. ${advice}`;
}

function adviceOn(model, name, typed) {
  const { target, trials } = model.description;
  const { levels, takesLimits, problemWith } = outcomeOf(model);
  const isNumber = name === target ? !levels : columnNamed(model, name)?.kind === "number";
  if (!isNumber) return null;
  const { value, censoring } = parseLimit(typed);
  if (value === null) return NUMBER_ADVICE;
  if (censoring && !(name === target && takesLimits)) return "Give a number, and not a limit.";
  if (name === target) return problemWith(value);
  if (name === trials && !(Number.isInteger(value) && value > 0)) return "Give a whole number above 0.";
  return name === sizeColumn(model) && value <= 0 ? "Give a number above 0." : null;
}

function controlFor(model, { name, kind, levels, low, high }, initial, blank) {
  if (kind === "target") return targetControl(model);
  if (kind === "category") {
    const chosen = String(initial ?? "");
    const options = [...new Set([...levels, chosen])]
      .filter(Boolean)
      .map((level) => [level, format.cell(model, name, level)]);
    return select([["", blank ?? "Not known"], ...options], chosen);
  }
  if (kind === "date") {
    const hasClock = [low, high, initial].some((iso) => iso?.includes("T"));
    const value = initial && (hasClock ? `${initial}T00:00`.slice(0, 16) : initial);
    return h("input", { type: hasClock ? "datetime-local" : "date", value });
  }
  return numberInput({ value: initial && Number(initial.toPrecision(7)), placeholder: blank });
}

function targetControl(model) {
  const { levels, takesLimits } = outcomeOf(model);
  if (levels) return select([["", "Choose one"], ...levels.map(({ cell, name }) => [cell, name])], "");
  if (!takesLimits) return numberInput({ inputmode: "numeric", title: "A whole number, 0 or more" });
  // A phone's keypad for numbers has no "<".
  const title = "A number such as 12.5, or a limit such as <0.1";
  return numberInput({ inputmode: "text", placeholder: "value or <limit", title });
}

// The input for a site or the like. It takes any name, and suggests those on record.

const MOST_SUGGESTIONS = 50;

let lastId = 0;

/** The `control`, and what goes `beneath` it. A misspelt name would start a new level, so that is said. */
function levelInput(model, column, initial, placeholder) {
  const suggestions = h("datalist", { id: `levels-${++lastId}` });
  const remark = h("small.new-level", { role: "status" });
  let newest = 0;

  async function suggest() {
    const turn = ++newest;
    const typed = control.value.trim();
    const isTyping = document.activeElement === control;
    if (!isTyping && typed === "") return fill(remark);
    // Only all the matches can show that a finished name is not among them.
    const limit = isTyping ? MOST_SUGGESTIONS : undefined;
    const matches = await levelsContaining(model, column, typed, limit).catch(() => null);
    if (turn !== newest) return;
    if (!matches) return fill(remark, "The names on record could not be loaded.");
    fill(
      suggestions,
      matches.slice(0, MOST_SUGGESTIONS).map(({ group }) => h("option", { value: group })),
    );
    const isUnfinished = isTyping && matches.length > 0;
    const isNew = typed !== "" && !isUnfinished && !levelNamed(matches, typed);
    fill(remark, isNew && "New: no visits on record");
  }

  const control = h("input", {
    value: initial,
    placeholder,
    list: suggestions.id,
    autocomplete: "off",
    onfocus: suggest,
    oninput: debounced(suggest),
    onblur: suggest,
  });
  return { control, beneath: [suggestions, remark] };
}
