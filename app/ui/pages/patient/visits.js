// A patient's visits, newest first. One can be added, corrected or withdrawn.

import { may } from "../../access.js";
import { measures, outcomesOf } from "../../clinic/markers.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { poster, visitsOf, withdraw } from "../../clinic/record.js";
import { timelineOf } from "../../clinic/timeline.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { card, part } from "../../widgets/cards.js";
import { actionButton, confirmLoss } from "../../widgets/controls.js";
import { region } from "../../widgets/region.js";
import { actionColumn, numeric, paged, slicesOf, table } from "../../widgets/tables.js";
import { confirmation, visitForm } from "./visit-form.js";

export function addVisitCard(model, patient) {
  const feedback = h("div.feedback.stack.tight", { role: "status" });
  const content = region(() => {
    const post = poster(patient);
    const send = (row, answers) => {
      fill(feedback);
      return post(row, answers);
    };
    async function done(answer) {
      await patient.load();
      const isReplaced = answer.visits.some(({ status }) => status === "replaced");
      fill(feedback, confirmation(model, isReplaced ? "Visit replaced." : "Visit added.", answer));
    }
    return visitForm(model, patient, { send, done, label: "Add visit" });
  });
  patient.addEventListener("record", () => {
    fill(feedback);
    content.refresh();
  });
  return card({ title: "Add a visit" }, content, feedback);
}

export function visitsCard(model, patient) {
  const feedback = h("div.feedback.stack.tight", { role: "status" });
  const editor = h("div.feedback");
  function close(message) {
    fill(editor);
    fill(feedback, message);
  }
  function correct(visit) {
    fill(feedback);
    fill(editor, correctionForm(model, patient, visit, close));
    editor.querySelector("input, select").focus();
  }
  const actions = (visit) =>
    h(
      "div.actions",
      h("button.link", { type: "button", onclick: () => correct(visit) }, "Correct"),
      actionButton("button.link", "Withdraw", feedback, () => confirmWithdrawal(model, patient, visit)),
    );
  const content = region(() => {
    const columns = [...tableColumns(model), may("write") && actionColumn(actions)];
    const load = slicesOf(visitsOf(patient).reverse());
    return paged({ limit: 20, load, show: (page) => table("Visits", columns, page) });
  });
  patient.addEventListener("record", () => {
    fill(editor);
    content.refresh();
  });
  return card({ title: "Visits" }, editor, feedback, content);
}

function tableColumns(model) {
  const { time } = model.description;
  const stored = ({ name }) =>
    numeric(format.label(model, name), ({ row }) => format.cell(model, name, row[name]));
  return [
    {
      title: time ? format.label(model, time) : "Visit",
      cell: ({ position }) => h("span.whole", timelineOf(model).written(position)),
    },
    ...outcomesOf(model).map((view) =>
      numeric(format.targetLabel(view), ({ row }) => h("strong", recorded(view, row) ?? "–")),
    ),
    ...model.columns.filter(({ name }) => name !== time).map(stored),
  ];
}

const recorded = (view, row) =>
  measures(view, row) ? outcomeOf(view).recorded(row[view.description.target]) : null;

async function confirmWithdrawal(model, patient, { ids, row, position }) {
  const measured = outcomesOf(model).filter((view) => measures(view, row));
  const values = measured.map((view) => `${view.description.target} ${recorded(view, row)}`);
  const isOnly = visitsOf(patient).length === 1;
  const loss =
    `The entry ${values.join(", ")} (${timelineOf(model).label(position)}) will be removed for good` +
    (isOnly
      ? ". It is this patient's only visit, so their whole record goes with it."
      : ", and the forecast made without it.");
  if (!(await confirmLoss("Withdraw this visit?", loss, "Withdraw"))) return;
  await withdraw(patient, isOnly ? patient.history.map(({ id }) => id) : ids);
  await patient.load();
}

/** `close` is given what to say in its place. */
function correctionForm(model, patient, visit, close) {
  const { time } = model.description;
  const post = poster(patient);
  const isAlone = visitsOf(patient).filter(({ position }) => position === visit.position).length === 1;
  const isAtSameTime = (row) => time && row[time] === visit.row[time];
  const dropsMarker = (row) =>
    outcomesOf(model).some((view) => measures(view, visit.row) && !measures(view, row));
  // `replace` takes every visit at that time, and keeps a marker that is left out. Where that will not do,
  // the new visit is stored before the old one is withdrawn, so that a failure loses nothing.
  const canReplace = (row) => isAtSameTime(row) && isAlone && !dropsMarker(row);

  function send(row, answers) {
    if (Object.keys(row).every((name) => row[name] === visit.row[name])) return close(null);
    if (canReplace(row)) return post(row, { ...answers, replace: true });
    const both = isAtSameTime(row) ? ["second_value", "repeated_visit"] : [];
    return post(row, { ...answers, confirmed: [...both, ...(answers.confirmed ?? [])] });
  }
  async function done(answer, row) {
    const isOld = (id) => !answer.visits.some(({ observation_id }) => observation_id === id);
    if (!canReplace(row)) await withdraw(patient, visit.ids.filter(isOld));
    await patient.load();
    close(confirmation(model, "Visit corrected.", answer));
  }
  const beside = h("button", { type: "button", onclick: () => close(null) }, "Cancel");
  const form = visitForm(model, patient, { stored: visit.row, send, done, label: "Save", beside });
  return h(
    "div.editor",
    { role: "group", "aria-label": "Correction" },
    part(`Correct the visit of ${timelineOf(model).label(visit.position)}`, form),
  );
}
