// The inputs for a model's columns, in the forms that add or suppose a visit.

import { groupsOf, isGroup } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { HISTORY_PREFIX } from "../../clinic/warnings.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { NUMBER_ADVICE } from "../../parse.js";
import { field, numberInput, select } from "../../widgets/controls.js";
import { levelInput } from "./level-input.js";

const ADVICE_FOR_FILES =
  / (If it is a code, make it missing|For a rate, name an exposure|Correct it, or [^.]*)\./g;

/** The columns that say when a visit was, what was measured, and over what exposure or with what weight. */
export function visitColumns({ columns, description: { time, target, exposure, weight } }) {
  const named = (wanted) => columns.filter(({ name }) => name === wanted);
  return [...named(time), { name: target, kind: "target" }, ...named(exposure ?? weight)];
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

/** The service names the rows of a request, of which a form knows nothing. */
export function inFormTerms({ message }) {
  const withoutRows = message
    .replace(HISTORY_PREFIX, "In a supposed visit: ")
    .replaceAll(/(,| in) row \d+\b/g, "")
    .replace(ADVICE_FOR_FILES, "");
  throw new Error(withoutRows.replace(/Set the option `decimal`.*/, NUMBER_ADVICE));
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
