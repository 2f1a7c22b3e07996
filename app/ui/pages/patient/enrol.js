// Starting a patient's record with their first visit, unless a record under nearly that id is theirs.

import { may } from "../../access.js";
import * as api from "../../api.js";
import { countingFrom } from "../../clinic/as-of.js";
import { idCells, idOf, Patient } from "../../clinic/patient.js";
import { poster, similarIds } from "../../clinic/record.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { links } from "../../links.js";
import { card, empty, notice } from "../../widgets/cards.js";
import { debounced, dialog } from "../../widgets/controls.js";
import { entry } from "./entries.js";
import { confirmation, visitForm } from "./visit-form.js";

const linksTo = (model, ids) =>
  ids.map((id, index) => [index > 0 && " or ", h("a", { href: links.patient(model, id) }, id)]);

export async function notOnRecord(model, id) {
  const similar = await similarIds(model, id);
  const advice = similar.length > 0 ? ["Did you mean ", linksTo(model, similar), "?"] : "Check the id.";
  const content = empty("No patient is on record under this id", advice);
  if (may("write")) content.append(h("a.button", { href: links.enrol(model, id) }, "Enrol a new patient"));
  return h("div.card", content);
}

/** `open(id, message)` shows the new record. */
export async function enrolCard(model, given, open) {
  if (!may("write"))
    return h("div.card", empty("This key can only read", "Enrolling needs the scope “write”."));
  const patient = new Patient(model, null);
  patient.readAt(await countingFrom(model));
  const hint = h("div.feedback", { role: "status" });
  const oninput = debounced(async () => {
    const asked = id();
    const similar = await similarIds(model, asked).catch(() => []); // it is checked again on sending
    if (asked !== id()) return;
    const words = similar.includes(asked)
      ? ["Already on record: ", linksTo(model, [asked])]
      : ["Is this ", linksTo(model, similar), ", who is on record?"];
    fill(hint, similar.length > 0 && notice("warning", h("p", words)));
  });
  const parts = Object.entries(idCells(model, given)).map(([name, initial]) =>
    entry(model, { name, kind: "id" }, { initial, required: true }),
  );
  const cells = () => Object.fromEntries(parts.map(({ name, read }) => [name, read()]));
  const id = () => idOf(model, cells());
  oninput();

  const post = poster(patient);
  let cleared = null; // the id that was found to be new. A lost answer may since have put it on record
  async function send(row, answers) {
    if (cleared !== id() && !(await isNew(model, id()))) return null;
    cleared = id();
    return post({ ...row, ...cells() }, answers);
  }
  const done = (answer) => open(answer.clusters[0].cluster, confirmation(model, "Patient enrolled.", answer));
  const fields = parts.map(({ field }) => field);
  const above = [h("div.pairs", { oninput }, fields), hint];
  const form = visitForm(model, patient, { send, done, above, label: "Enrol" });
  return card({ title: "First visit", about: "A record starts with a measurement." }, form);
}

async function isNew(model, id) {
  const known = await api.getCluster(model, id).catch(api.nullIfAbsent);
  if (known) throw new Error(`Patient ${known.cluster} is already on record. Add the visit on their page.`);
  const similar = await similarIds(model, id);
  if (similar.length === 0) return true;
  const content = h("p", `On record: ${format.list(similar)}. A second record would split one history.`);
  return dialog({
    title: `Is ${id} another patient?`,
    content,
    confirm: "Yes, enrol them",
    destructive: true,
  });
}
