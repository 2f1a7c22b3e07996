// How a patient's follow-up stands: their event, or their last contact. Either can be recorded or put right.

import { may } from "../../access.js";
import { today } from "../../clinic/as-of.js";
import { causeName, causesOf, endInWords, eventName } from "../../clinic/markers.js";
import { endCells, poster } from "../../clinic/record.js";
import { timelineOf } from "../../clinic/timeline.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { actionButton, confirmLoss, field, form, select } from "../../widgets/controls.js";
import { onceAnswered } from "../../widgets/questions.js";
import { region } from "../../widgets/region.js";
import { timeInput, typedTime } from "./entries.js";

const CONTACT = "";

export function followUpCard(model, patient) {
  if (!model.description.event) return null;
  const content = region(() => (patient.history.length > 0 ? standing(model, patient) : null));
  patient.addEventListener("record", content.refresh);
  return card({ title: "Follow-up" }, content);
}

function standing(model, patient) {
  const { label, hasDates } = timelineOf(model);
  const { event, lastContact, lastVisit } = patient;
  const text = event
    ? `${endInWords(model, event)}.`
    : `Last known to be free of ${eventName(model)}: ${label(lastContact)}.`;
  const summary = h("p", { role: "status" }, event ? h("strong", text) : text);
  if (!may("write")) return summary;

  const [post, feedback] = [poster(patient), h("div.feedback")];
  async function store(cells, replace) {
    const send = (answers) => post(cells, { ...answers, replace });
    if (await onceAnswered(send, { nameRows: () => "this entry" })) await patient.load();
  }
  async function takeBack() {
    const loss = `They will count as free of ${eventName(model)} up to their last visit, ${label(lastVisit)}.`;
    const title = `Take back this ${event ? "event" : "contact"}?`;
    if (await confirmLoss(title, loss, "Take it back")) await store(endCells(model, lastVisit), true);
  }
  function correct() {
    const beside = h("button", { type: "button", onclick: () => fill(editor, asItIs) }, "Cancel");
    const [time, status] = event ? [event.event_time, event.event] : [lastContact, CONTACT];
    fill(editor, endForm(model, patient, { time, status, store, replace: true, label: "Save", beside }));
    editor.querySelector("select").focus();
  }
  const time = hasDates ? today(patient.now.hasClock) : null;
  const asItIs = [
    (event || lastContact !== lastVisit) &&
      h(
        "div.row",
        h("button.link", { type: "button", onclick: correct }, "Correct"),
        actionButton("button.link", "Take back", feedback, takeBack),
      ),
    feedback,
    !event && endForm(model, patient, { time, status: CONTACT, store, replace: false, label: "Record" }),
  ];
  const editor = h("div.stack", asItIs);
  return [summary, editor];
}

function endForm(model, patient, { time, status, store, replace, ...buttons }) {
  const { label, isAfter } = timelineOf(model);
  const causes = causesOf(model).map((cause) => [cause, format.capital(causeName(model, cause))]);
  const what = select([[CONTACT, "Contact only"], ...causes], status);
  const when = timeInput(model, { value: time, required: true });
  const untouched = when.value;

  async function submit() {
    const at = when.value === untouched ? time : await typedTime(model, when.value.trim());
    const earliest = replace ? patient.lastVisit : patient.lastContact;
    if (isAfter(earliest, at)) {
      const entry = earliest === patient.lastVisit ? "visit" : "contact";
      throw new Error(
        `A later ${entry} is on record, ${label(earliest)}. If that is wrong, correct it first.`,
      );
    }
    await store(endCells(model, at, what.value === CONTACT ? undefined : what.value), replace);
  }
  const fields = [
    field("What happened", what),
    field(timelineOf(model).hasDates ? "When" : `When (${timelineOf(model).title})`, when),
  ];
  return form({ submit, busyLabel: "Storing…", ...buttons }, h("div.pairs", fields));
}
