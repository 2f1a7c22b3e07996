// A patient's visits, newest first. A wrong entry can be withdrawn.

import * as api from "../../api.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { actionButton } from "../../widgets/controls.js";
import { dialog } from "../../widgets/dialog.js";
import { region } from "../../widgets/region.js";
import { actionColumn, paged, slicesOf, table } from "../../widgets/tables.js";

export function visitsCard(model, patient) {
  const feedback = h("div.feedback");
  const content = region(() => {
    if (patient.history.length === 0) return h("p.muted", "None yet.");
    const positions = timelineOf(model).positions(patient.rows);
    const visits = patient.history
      .map((visit, index) => ({ ...visit, position: positions[index] }))
      .reverse();
    const columns = visitColumns(model, (visit) =>
      actionButton("button.link", "Withdraw", feedback, () => withdraw(model, patient, visit)),
    );
    return paged({ limit: 20, load: slicesOf(visits), show: (page) => table("Visits", columns, page) });
  });
  patient.addEventListener("visits", content.refresh);
  return card({ title: "Visits" }, feedback, content);
}

function visitColumns(model, action) {
  const { target, time } = model.description;
  const stored = ({ name }) => ({
    title: format.label(model, name),
    numeric: true,
    cell: ({ row }) => format.cell(model, name, row[name]),
  });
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
  const content = h("p", `The entry ${entry} will be removed for good, and the forecast made without it.`);
  if (!(await dialog({ title: "Withdraw this visit?", content, confirm: "Withdraw", destructive: true })))
    return;
  await api.withdrawObservation(model, id);
  await patient.load();
}
