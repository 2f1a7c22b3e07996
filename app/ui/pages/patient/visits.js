// A patient's visits, newest first. One can be added, and a wrong entry withdrawn.

import * as api from "../../api.js";
import { warningsOf } from "../../clinic/findings.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { timelineOf } from "../../clinic/timeline.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { card, notice, warnings } from "../../widgets/cards.js";
import { actionButton, confirmLoss, form } from "../../widgets/controls.js";
import { onceAnswered } from "../../widgets/questions.js";
import { region } from "../../widgets/region.js";
import { actionColumn, numeric, paged, slicesOf, table } from "../../widgets/tables.js";
import { covariateColumns, entry, inFormTerms, visitColumns } from "./entries.js";

export function visitsCard(model, patient) {
  const feedback = h("div.feedback");
  const content = region(() => {
    if (patient.history.length === 0) return h("p.muted", "None yet.");
    const positions = timelineOf(model).positions(patient.rows);
    const visits = patient.history
      .map((visit, index) => ({ ...visit, position: positions[index] }))
      .reverse();
    const columns = tableColumns(model, (visit) =>
      actionButton("button.link", "Withdraw", feedback, () => withdraw(model, patient, visit)),
    );
    return paged({ limit: 20, load: slicesOf(visits), show: (page) => table("Visits", columns, page) });
  });
  patient.addEventListener("visits", content.refresh);
  return card({ title: "Visits" }, feedback, content);
}

function tableColumns(model, action) {
  const { target, time } = model.description;
  const stored = ({ name }) =>
    numeric(format.label(model, name), ({ row }) => format.cell(model, name, row[name]));
  return [
    time
      ? { ...stored({ name: time }), numeric: false }
      : { title: "Visit", cell: ({ position }) => position },
    { ...stored({ name: target }), cell: ({ row }) => h("strong", outcomeOf(model).recorded(row[target])) },
    ...model.columns.filter(({ name }) => name !== time).map(stored),
    actionColumn(action),
  ];
}

async function withdraw(model, patient, { id, row, position }) {
  const { target } = model.description;
  const entry = `${target} ${outcomeOf(model).recorded(row[target])} (${timelineOf(model).label(position)})`;
  const loss = `The entry ${entry} will be removed for good, and the forecast made without it.`;
  if (!(await confirmLoss("Withdraw this visit?", loss, "Withdraw"))) return;
  await api.withdrawObservation(model, id);
  await patient.load();
}

// The form that posts a visit to /blup.

export function addVisitCard(model, patient) {
  const feedback = h("div.feedback.stack.tight", { role: "status" });
  const content = region(() => visitForm(model, patient, feedback));
  patient.addEventListener("visits", () => {
    fill(feedback);
    content.refresh();
  });
  return card({ title: "Add a visit" }, content, feedback);
}

function visitForm(model, patient, feedback) {
  const { target } = model.description;
  const last = patient.rows.at(-1);
  const measured = visitColumns(model).map((column) => entry(model, column, { required: true }));
  const carried = covariateColumns(model, patient)
    .filter((column) => !measured.some(({ name }) => name === column.name))
    .map((column) => entry(model, column, { initial: last?.[column.name] }));
  const fields = (entries) => entries.map(({ field }) => field);

  // The same row gets the same key, so trying again after a lost answer cannot store the visit twice.
  const keys = new Map();
  async function submit() {
    fill(feedback);
    const row = Object.fromEntries([
      ...Object.entries(patient.idCells),
      ...[...measured, ...carried].map(({ name, read }) => [name, read()]),
    ]);
    const text = JSON.stringify(row);
    if (!keys.has(text)) keys.set(text, api.randomKey());
    const refused = inFormTerms(model, row);
    const before = await api.forecast(model, [row]).catch(refused);
    const post = (answers) => api.addObservation(model, row, keys.get(text), answers);
    const added = await onceAnswered(post, { nameRows: () => "this visit" }).catch(refused);
    if (!added) return;
    await patient.load();
    const stored = patient.history.find(({ id }) => id === added.observation_ids[0]);
    fill(
      feedback,
      confirmation(model, stored.row[target], before.forecasts[0]),
      warnings(warningsOf(added, () => "this visit")),
    );
  }

  const advice = last
    ? "As at the last visit. Change what differs, and clear what is not known."
    : "Leave empty what is not known.";
  return form(
    { submit, label: "Add visit", busyLabel: "Adding…" },
    h("div.pairs", fields(measured)),
    carried.length > 0 && [h("small.divider", advice), h("div.pairs", fields(carried))],
  );
}

// How a visit that was just added compares with its forecast. One far from it may be a typing error.

/** `cell` is the target as it was stored, and `forecast` was made just before. */
function confirmation(model, cell, forecast) {
  const outcome = outcomeOf(model);
  const { isExpected, text } = (outcome.levels ? ofLevel : ofNumber)(outcome, cell, forecast);
  return notice(isExpected ? "success" : "warning", h("p", h("strong", "Visit added. "), text));
}

function ofLevel(outcome, cell, forecast) {
  const { value } = outcome.point(cell);
  const chance = outcome.chances(forecast)[outcome.levels.findIndex((level) => level.value === value)];
  return {
    isExpected: outcome.isChance
      ? chance >= (1 - api.LEVEL) / 2
      : forecast.lower <= value && value <= forecast.upper,
    text: `The forecast gave “${outcome.recorded(cell)}” a chance of ${format.probability(chance)}.`,
  };
}

/** Of a censored value, only the side of its limit is known. */
function ofNumber(outcome, cell, forecast) {
  const { value, censoring } = outcome.point(cell);
  const isBelow = value < forecast.lower && censoring !== "above";
  const isAbove = value > forecast.upper && censoring !== "below";
  const place = isBelow ? "is below" : isAbove ? "is above" : censoring ? "agrees with" : "is within";
  const interval = `the ${format.percent(api.LEVEL)} forecast interval, ${outcome.range(forecast)}`;
  return { isExpected: !isBelow && !isAbove, text: `${outcome.recorded(cell)} ${place} ${interval}.` };
}
