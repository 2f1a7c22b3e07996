// Reading a patient's record as visits, and changing it.

import * as api from "../api.js";
import { measures, outcomesOf, statusesOf } from "./markers.js";
import { Patient } from "./patient.js";
import { timelineOf } from "./timeline.js";

/**
 * Oldest first, each `{ ids, row, position }`. A marker that came later is an observation of its own, and
 * joins the visit at its time. Two values of one marker stay two visits.
 */
export function visitsOf({ model, history }) {
  const [views, { time }] = [outcomesOf(model), model.description];
  const visits = [];
  for (const { id, row } of history) {
    const measured = views.filter((view) => measures(view, row));
    if (measured.length === 0) continue;
    const last = visits.at(-1);
    if (time && last?.row[time] === row[time] && !measured.some((view) => measures(view, last.row))) {
      last.ids.push(id);
      for (const name in row) last.row[name] ??= row[name];
    } else visits.push({ ids: [id], row: { ...row } });
  }
  const positions = timelineOf(model).positions(visits.map(({ row }) => row));
  return visits.map((visit, index) => ({ ...visit, position: positions[index] }));
}

/**
 * A function that posts a row for a patient, with the `answers` to any questions. The same request gets the
 * same key, so trying again after a lost answer cannot store it twice.
 */
export function poster(patient) {
  const keys = new Map();
  return async (row, answers) => {
    if (patient.id !== null) await requireAsShown(patient, answers?.replace);
    const text = JSON.stringify([row, answers]);
    if (!keys.has(text)) keys.set(text, api.randomKey());
    return api.addObservation(patient.model, { ...patient.idCells, ...row }, keys.get(text), answers);
  };
}

/**
 * A page left open must not undo an erasure, as it could since the service takes an unknown id for a new
 * patient. Nor may it replace an event that it has never shown.
 */
async function requireAsShown(patient, replaces) {
  const cluster = await api.getCluster(patient.model, patient.id).catch(api.nullIfAbsent);
  if (!cluster) {
    patient.dispatchEvent(new Event("erased"));
    throw new Error("This patient has been erased.");
  }
  if (replaces && ["event", "event_time"].some((field) => cluster[field] != patient.event?.[field])) {
    throw new Error("This patient's follow-up has changed since the page was opened. Reload it.");
  }
}

/** Without a `status`, a contact at which the patient was free of the event. */
export function endCells(model, time, status = statusesOf(model)[0]) {
  const { event } = model.description;
  return { [event.time]: time, [event.status]: status };
}

/** Observations that are gone already, as after a lost answer, are no error. */
export async function withdraw(patient, ids) {
  const before = await endOnRecord(patient);
  for (const id of ids) await api.withdrawObservation(patient.model, id).catch(api.nullIfAbsent);
  // A visit's row may have been the only one to say how follow-up ended.
  const after = before?.cells && (await endOnRecord(patient));
  if (after && JSON.stringify(after) !== JSON.stringify(before)) await poster(patient)(before.cells);
}

/** The `cells` of any event, or contact after the last visit. It is read afresh, since a page may be old. */
async function endOnRecord({ model, id }) {
  if (!model.description.event) return null;
  const patient = new Patient(model, id);
  await patient.load();
  if (patient.history.length === 0) return null;
  const { event, lastContact, lastVisit } = patient;
  if (event) return { cells: endCells(model, event.event_time, event.event) };
  return { cells: lastContact === lastVisit ? null : endCells(model, lastContact) };
}

// Ids that may be one patient's, written in two ways.

const MOST_COMPARED = 1000; // the longest page that the API gives
const MOST_SIMILAR = 5;

/** Without capitals, accents, punctuation and leading zeros: p-5 for P005. */
function folded(id) {
  const parts =
    id
      .normalize("NFKD")
      .replace(/\p{M}/gu, "")
      .toLowerCase()
      .match(/\p{L}+|\p{N}+/gu) ?? [];
  return parts.map((part) => part.replace(/^0+(?=.)/, ""));
}

/** The ids on record that are nearly `id`, or are that with letters before it, as P005 is for 005. */
export async function similarIds(model, id) {
  const parts = folded(id);
  if (parts.length === 0) return [];
  const numbers = (all) => all.filter((part) => /\d/.test(part));
  const isWithin = (one, other) => [one, numbers(one)].some((some) => some.join() === other.join());
  const isSimilar = (other) => isWithin(folded(other), parts) || isWithin(parts, folded(other));
  // A short last part may be in more ids than one page holds, so longer ones are sought too.
  const sought = new Set([id, id.match(/[\p{L}\p{N}]+/gu).at(-1), `0${parts.at(-1)}`, parts.at(-1)]);
  const pages = await Promise.all(
    [...sought].map((contains) => api.listIds(model, { contains, limit: MOST_COMPARED })),
  );
  return [...new Set(pages.flat())].filter(isSimilar).slice(0, MOST_SIMILAR);
}
