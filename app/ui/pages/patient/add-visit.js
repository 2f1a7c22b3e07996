// The form that posts a visit to /blup.

import * as api from "../../api.js";
import { renameRows, rewordClusters } from "../../clinic/warnings.js";
import { fill, h } from "../../dom.js";
import { card } from "../../widgets/cards.js";
import { form } from "../../widgets/controls.js";
import { warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";
import { confirmation } from "./confirmation.js";
import { covariateColumns, entry, inFormTerms, visitColumns } from "./entries.js";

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
    const before = await api.forecast(model, [row]).catch(inFormTerms);
    const added = await api.addObservation(model, row, keys.get(text)).catch(inFormTerms);
    await patient.load();
    const stored = patient.history.find(({ id }) => id === added.observation_ids[0]);
    fill(
      feedback,
      confirmation(model, stored.row[target], before.forecasts[0]),
      warnings(renameRows(added.warnings.map(rewordClusters), "visits", () => "this visit")),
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
