// A model's markers and its event. A marker is shown as a model of its own, whose target it is.

import * as api from "../api.js";
import * as format from "../format.js";
import { timelineOf } from "./timeline.js";

const NO_SIZE = { exposure: null, trials: null, weight: null };

/** The model as it answers for one marker, or for the target. Every request then names that `marker`. */
function viewOf(model, name) {
  const whole = model.whole ?? model;
  const own = whole.description.markers?.[name];
  const description = { ...whole.description, ...NO_SIZE, ...own, target: name };
  return own ? { ...whole, whole, marker: name, description } : whole;
}

/** A view for the target, and one for each marker. */
export function outcomesOf(model) {
  const { target, markers } = (model.whole ?? model).description;
  return [target, ...Object.keys(markers ?? {})].map((name) => viewOf(model, name));
}

/** With that marker's own fit in place of the target's, for the pages that describe a fit. */
export async function fittedView(model, marker) {
  const view = viewOf(model, marker);
  if (!view.marker) return view;
  const { chosen, validation, log_likelihood, data } = await api.summary(view);
  const own = { chosen, validation, log_likelihood, n_rows: data.n_rows, tuning: null };
  const versions = model.versions.map((one) =>
    one.version === model.active_version ? { ...one, ...own } : one,
  );
  return { ...view, validation, versions };
}

export const measures = (model, row) => row[model.description.target] != null;

/** A status in words. A mere code, such as 1, has its column's name before it. */
export function causeName(model, cause) {
  const column = format.label(model, model.description.event.status);
  if (cause === "true") return column;
  return /\p{L}/u.test(cause) && cause !== "false" ? cause : `${column} ${format.yesOrNo(cause)}`;
}

/** The first is that of a patient who has had no event. */
export const statusesOf = ({ readings, description }) =>
  readings.find(({ name }) => name === description.event.status).levels;

export const causesOf = (model) => statusesOf(model).slice(1);

/** Whether a row says that the patient was free of the event at some time. */
export const isContact = (model, row) =>
  String(row[model.description.event.status]).toLowerCase() === statusesOf(model)[0].toLowerCase();

/** Such as "death or transplant". */
export function eventName(model) {
  const causes = causesOf(model).map((cause) => causeName(model, cause));
  return causes.length > 3 ? "any event" : causes.join(" or ");
}

/** Of an answer whose `event` has happened. */
export function endInWords(model, { event, event_time }) {
  return `${format.capital(causeName(model, event))}, ${timelineOf(model).label(event_time)}`;
}

export const eventValidation = (model) => (model.whole ?? model).validation?.event;
