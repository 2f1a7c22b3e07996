// The inputs for a model's columns, in the forms that add or suppose a visit.

import { OF_HISTORY } from "../../clinic/warnings.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { field, numberInput, select } from "../../widgets/controls.js";

/** The columns that say when a visit was, and what was measured. */
export function visitColumns({ columns, description: { time, target } }) {
  return [...columns.filter(({ name }) => name === time), { name: target, kind: "number" }];
}

export function covariateColumns({ columns, description: { time } }, { idCells }) {
  return columns.filter(({ name }) => name !== time && !Object.hasOwn(idCells, name));
}

/** A column's `control` in its labelled `field`, and how to `read` it. `blank` says what empty means. */
export function entry(model, column, { initial = null, required = false, blank, prefix = "" } = {}) {
  const control = controlFor(model, column, initial, blank);
  control.required = required;
  const untouched = control.value;
  // What is typed goes as text. The service reads "1,5" as it would in a file; a number input might see 15.
  const read = () => (control.value === untouched ? initial : control.value.trim() || null);
  return { ...column, control, field: field(prefix + format.label(model, column.name), control), read };
}

/** The service names the rows of a request, of which a form knows nothing. */
export function inFormTerms({ message }) {
  const withoutRows = message
    .replace(OF_HISTORY, "In a supposed visit: ")
    .replaceAll(/(,| in) row \d+\b/g, "");
  throw new Error(withoutRows.replace(/Set the option `decimal`.*/, format.NUMBER_ADVICE));
}

function controlFor(model, { name, kind, levels, low, high }, initial, blank) {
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
