// The form that posts a visit to /blup.

import * as api from "../../api.js";
import { idCells } from "../../clinic/patient.js";
import { inOwnTerms } from "../../clinic/warnings.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { field, form, select } from "../../widgets/controls.js";
import { notice, warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";

export function addVisitCard(model, patient) {
  const receipt = h("div.outcome.stack.tight", { role: "status" });
  const content = region(() => visitForm(model, patient, receipt));
  patient.addEventListener("visits", () => {
    fill(receipt);
    content.refresh();
  });
  return card({ title: "Add a visit" }, content, receipt);
}

function visitForm(model, patient, receipt) {
  const { target, time } = model.description;
  const ids = idCells(model, patient.id);
  const last = patient.rows.at(-1);
  const fresh = [...model.columns.filter(({ name }) => name === time), { name: target, kind: "number" }];
  const carried = model.columns.filter(({ name }) => name !== time && !Object.hasOwn(ids, name));
  const entries = [
    ...fresh.map((column) => entry(model, column, null, true)),
    ...carried.map((column) => entry(model, column, last?.[column.name] ?? null, false)),
  ];
  const fields = entries.map(({ name, control }) => field(format.label(model, name), control));

  // The same row gets the same key, so trying again after a lost answer cannot store the visit twice.
  const keys = new Map();
  async function submit() {
    fill(receipt);
    const row = Object.fromEntries([
      ...Object.entries(ids),
      ...entries.map(({ name, read }) => [name, read()]),
    ]);
    const text = JSON.stringify(row);
    if (!keys.has(text)) keys.set(text, crypto.getRandomValues(new Uint32Array(4)).join("-"));
    const before = await api.predict(model, [row]).catch(inFormTerms);
    const added = await api.addObservation(model, row, keys.get(text)).catch(inFormTerms);
    await patient.load();
    const stored = patient.history.find(({ id }) => id === added.observation_ids[0]);
    fill(
      receipt,
      confirmation(stored.row[target], before.predictions[0]),
      warnings(inOwnTerms(added.warnings, "visits", () => "this visit")),
    );
  }

  const advice = last
    ? "As at the last visit. Change what differs, and clear what is not known."
    : "Leave empty what is not known.";
  return form(
    { submit, label: "Add visit", busyLabel: "Adding…" },
    h("div.pairs", fields.slice(0, fresh.length)),
    carried.length > 0 && [h("small.divider", advice), h("div.pairs", fields.slice(fresh.length))],
  );
}

function inFormTerms({ message }) {
  const remedy = "Write it with a point for decimals, and nothing between the thousands.";
  throw new Error(message.replaceAll(/(,| in) row 1\b/g, "").replace(/Set the option `decimal`.*/, remedy));
}

/** A column's `control`, and how to `read` the value that it holds. */
function entry(model, column, initial, required) {
  const control = controlFor(model, column, initial);
  control.required = required;
  const untouched = control.value;
  // What is typed goes as text. The service reads "1,5" as it would in a file; a number input might see 15.
  const read = () => (control.value === untouched ? initial : control.value.trim() || null);
  return { name: column.name, control, read };
}

function controlFor(model, { name, kind, levels, low, high }, initial) {
  if (kind === "category") {
    const chosen = String(initial ?? "");
    const options = [...new Set([...levels, chosen])]
      .filter(Boolean)
      .map((level) => [level, format.cell(model, name, level)]);
    return select([["", "Not known"], ...options], chosen);
  }
  if (kind === "date") {
    const hasClock = [low, high, initial].some((iso) => iso?.includes("T"));
    const value = initial && (hasClock ? `${initial}T00:00`.slice(0, 16) : initial);
    return h("input", { type: hasClock ? "datetime-local" : "date", value });
  }
  return h("input", {
    inputmode: "decimal",
    pattern: ".*\\d.*",
    title: "A number, such as 12.5",
    autocomplete: "off",
    value: initial && Number(initial.toPrecision(7)),
  });
}

/** A value far from its forecast is worth a second look: it may be a slip of the finger. */
function confirmation(value, { lower, upper }) {
  const inside = lower <= value && value <= upper;
  const place = inside ? "within" : value < lower ? "below" : "above";
  const interval = `the ${format.percent(api.LEVEL)} forecast interval, ${format.range(lower, upper)}`;
  const expected = `${format.measured(value)} is ${place} ${interval}.`;
  return notice(inside ? "success" : "warning", h("p", h("strong", "Visit added. "), expected));
}
