// The form that posts a visit to /blup.

import * as api from "../../api.js";
import { inOwnTerms, ofPatients } from "../../clinic/warnings.js";
import { fill, h } from "../../dom.js";
import { card } from "../../widgets/cards.js";
import { form } from "../../widgets/controls.js";
import { warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";
import { covariateColumns, entry, inFormTerms, visitColumns } from "./entries.js";
import { confirmation } from "./receipt.js";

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
  const { target } = model.description;
  const last = patient.rows.at(-1);
  const fresh = visitColumns(model).map((column) => entry(model, column, { required: true }));
  const carried = covariateColumns(model, patient)
    .filter((column) => !fresh.some(({ name }) => name === column.name))
    .map((column) => entry(model, column, { initial: last?.[column.name] }));
  const fields = (entries) => entries.map(({ field }) => field);

  // The same row gets the same key, so trying again after a lost answer cannot store the visit twice.
  const keys = new Map();
  async function submit() {
    fill(receipt);
    const row = Object.fromEntries([
      ...Object.entries(patient.idCells),
      ...[...fresh, ...carried].map(({ name, read }) => [name, read()]),
    ]);
    const text = JSON.stringify(row);
    if (!keys.has(text)) keys.set(text, api.randomKey());
    const before = await api.forecast(model, [row]).catch(inFormTerms);
    const added = await api.addObservation(model, row, keys.get(text)).catch(inFormTerms);
    await patient.load();
    const stored = patient.history.find(({ id }) => id === added.observation_ids[0]);
    fill(
      receipt,
      confirmation(model, stored.row[target], before.forecasts[0]),
      warnings(inOwnTerms(added.warnings.map(ofPatients), "visits", () => "this visit")),
    );
  }

  const advice = last
    ? "As at the last visit. Change what differs, and clear what is not known."
    : "Leave empty what is not known.";
  return form(
    { submit, label: "Add visit", busyLabel: "Adding…" },
    h("div.pairs", fields(fresh)),
    carried.length > 0 && [h("small.divider", advice), h("div.pairs", fields(carried))],
  );
}
