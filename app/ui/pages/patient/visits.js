// A patient's visits, newest first. One can be added, and a wrong entry withdrawn.

import * as api from "../../api.js";
import { warningsOf } from "../../clinic/findings.js";
import { measures, outcomesOf } from "../../clinic/markers.js";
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
    const positions = timelineOf(model).positions(patient.history.map(({ row }) => row));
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
  const { time, event } = model.description;
  const stored = ({ name }) =>
    numeric(format.label(model, name), ({ row }) => format.cell(model, name, row[name]));
  return [
    time
      ? { ...stored({ name: time }), numeric: false }
      : { title: "Visit", cell: ({ position }) => position },
    ...outcomesOf(model).map((view) =>
      numeric(format.targetLabel(view), ({ row }) => h("strong", recorded(view, row) ?? "–")),
    ),
    ...model.columns.filter(({ name }) => name !== time).map(stored),
    ...(event ? [event.time, event.status] : []).map((name) => stored({ name })),
    actionColumn(action),
  ];
}

const recorded = (view, row) =>
  measures(view, row) ? outcomeOf(view).recorded(row[view.description.target]) : null;

async function withdraw(model, patient, { id, row, position }) {
  const measured = outcomesOf(model).filter((view) => measures(view, row));
  const values = measured.map((view) => `${view.description.target} ${recorded(view, row)}`);
  const entry = `${values.join(", ") || "of the end of follow-up"} (${timelineOf(model).label(position)})`;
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
  const views = outcomesOf(model);
  const last = patient.history.findLast(({ row }) => views.some((view) => measures(view, row)))?.row;
  const isRequired = ({ name }) => views.length === 1 || name === model.description.time;
  const measured = [
    ...visitColumns(views[0]).map((column) => entry(views[0], column, { required: isRequired(column) })),
    ...views.slice(1).map((view) => entry(view, { name: view.marker, kind: "target" })),
  ];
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
    const refused = inFormTerms(views[0], row);
    const given = views.filter((view) => measures(view, row));
    if (given.length === 0) throw new Error("Give at least one of the markers.");
    const before = await Promise.all(given.map((view) => api.forecast(view, [row]))).catch(refused);
    const post = (answers) => api.addObservation(model, row, keys.get(text), answers);
    const added = await onceAnswered(post, { nameRows: () => "this visit" }).catch(refused);
    if (!added) return;
    await patient.load();
    const stored = patient.history.find(({ id }) => id === added.observation_ids[0]);
    fill(feedback, confirmation(given, stored.row, before), warnings(warningsOf(added, () => "this visit")));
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

/** `row` is as it was stored. `answers` were made just before, one for each outcome that it measures. */
function confirmation(views, row, answers) {
  const remarks = views.map((view, index) => {
    const [outcome, { target, markers }] = [outcomeOf(view), view.description];
    const remark = (outcome.levels ? ofLevel : ofNumber)(outcome, row[target], answers[index].forecasts[0]);
    return { ...remark, text: markers ? `${format.targetLabel(view)}: ${remark.text}` : remark.text };
  });
  const tone = remarks.every(({ isExpected }) => isExpected) ? "success" : "warning";
  return notice(tone, h("p", h("strong", "Visit added. "), remarks.map(({ text }) => text).join(" ")));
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
