// The inputs for a model's columns, in the forms that add or suppose a visit.

import { readTime } from "../../clinic/as-of.js";
import { columnNamed, sizeColumn } from "../../clinic/columns.js";
import { groupsOf, isGroup, levelNamed, levelsContaining } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { timelineOf } from "../../clinic/timeline.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { NUMBER_ADVICE, parseLimit } from "../../parse.js";
import { debounced, field, numberInput, select } from "../../widgets/controls.js";

const AFTER_EVENT =
  "This visit would follow the patient's event. Correct its time, or the event under “Follow-up”.";

/** The columns that say when a visit was, what was measured, and its exposure, trials or weight. */
export function visitColumns(model) {
  const [{ columns }, { time, target }] = [model, model.description];
  const named = (wanted) => columns.filter(({ name }) => name === wanted);
  return [...named(time), { name: target, kind: "target" }, ...named(sizeColumn(model))];
}

/** With the groups, which come last. Those that the id holds are to be `leftOut`. */
export function covariateColumns(model, leftOut) {
  return model.columns
    .filter(({ name }) => name !== model.description.time && !leftOut.includes(name))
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
    if (column && column === model.description.event?.time) return AFTER_EVENT;
    const isSupposed = pointer.split("/")[1] === "history";
    const typed = (isSupposed ? supposed[row]?.row : cells)?.[column];
    const advice = typed != null && adviceOn(model, column, String(typed));
    const text = advice ? mistyped(model, column, typed, advice) : detail;
    return isSupposed ? `In a supposed visit: ${text}` : text;
  }
  return (error) => {
    if (!error.errors?.length) throw error;
    // A value that holds along a forecast is refused once for each of its points.
    const byField = Map.groupBy(error.errors, ({ column, detail }) => column ?? detail);
    throw new Error([...byField.values()].map(([first]) => explained(first)).join(" "));
  };
}

export function mistyped(model, name, typed, advice) {
  return `${format.label(model, name)} is “${typed}”. ${advice}`;
}

function adviceOn(model, name, typed) {
  const { target, time, trials } = model.description;
  const { levels, takesLimits, problemWith } = outcomeOf(model);
  if (name === time && timelineOf(model).isNamed) return timeAdvice(model);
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
  if (kind === "id") return h("input", { value: initial, pattern: ".*\\S.*", autocomplete: "off" });
  if (kind === "target") return targetControl(model, initial);
  if (name === model.description.time) return timeInput(model, { value: initial });
  if (kind === "category") {
    const chosen = String(initial ?? "");
    const options = [...new Set([...levels, chosen])]
      .filter(Boolean)
      .map((level) => [level, format.cell(model, name, level)]);
    return select([["", blank ?? "Not known"], ...options], chosen);
  }
  if (kind === "date") return dateInput({ low, high }, { value: initial });
  return numberInput({ value: initial && Number(initial.toPrecision(7)), placeholder: blank });
}

function dateInput({ low, high }, { value, hasClock, min = "1000-01-01", ...attributes }) {
  hasClock ||= [low, high, value].some((iso) => iso?.includes("T"));
  const shown = (iso) => iso && `${iso}T00:00`.slice(0, hasClock ? 16 : 10);
  return h("input", {
    type: hasClock ? "datetime-local" : "date",
    min: shown(min),
    value: shown(value),
    ...attributes,
  });
}

export function timeInput(model, { hasClock, ...attributes }) {
  const { hasDates, isNamed, written, end } = timelineOf(model);
  if (hasDates) return dateInput(columnNamed(model, model.description.time), { hasClock, ...attributes });
  if (!isNamed) return numberInput(attributes);
  const value = attributes.value == null ? null : written(attributes.value);
  return h("input", { autocomplete: "off", placeholder: `such as ${written(end)}`, ...attributes, value });
}

/** As a position, for a time that the page itself must compare or draw. */
export async function typedTime(model, typed) {
  const time = timelineOf(model).hasDates ? typed : await readTime(model, typed);
  if (time === null) throw new Error(mistyped(model, model.description.time, typed, timeAdvice(model)));
  return time;
}

function timeAdvice(model) {
  const { isNamed, written, end } = timelineOf(model);
  return isNamed ? `Give a number, or a visit's name such as “${written(end)}”.` : NUMBER_ADVICE;
}

function targetControl(model, value) {
  const { levels, takesLimits, point } = outcomeOf(model);
  if (levels) {
    const chosen = value === null ? "" : levels.find((level) => level.value === point(value).value).cell;
    return select([["", "Choose one"], ...levels.map(({ cell, name }) => [cell, name])], chosen);
  }
  if (!takesLimits) return numberInput({ value, inputmode: "numeric", title: "A whole number, 0 or more" });
  // A phone's keypad for numbers has no "<".
  const title = "A number such as 12.5, or a limit such as <0.1";
  return numberInput({ value, inputmode: "text", placeholder: "value or <limit", title });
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
