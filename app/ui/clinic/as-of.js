// The time that a clinic's pages count from. With dates that is today, unless the address names another.

import * as api from "../api.js";
import { currentPlace } from "../links.js";
import { parseNumber } from "../parse.js";
import { columnNamed, sizeColumn } from "./columns.js";
import { latestOf, timelineOf, usualGap } from "./timeline.js";

const ISO = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d)?)?$/;
const SAMPLE = 50; // patients

/** By the browser's clock. Dates in the data have no zone. */
export function today(withClock = false) {
  const now = new Date();
  return new Date(now - 60_000 * now.getTimezoneOffset()).toISOString().slice(0, withClock ? 16 : 10);
}

export const asOfInWords = (model, time) =>
  String(time).startsWith(today()) ? "today" : timelineOf(model).label(time);

/** One of the address's parameters as a time, or null if it is none. */
export function timeInPlace(model, name) {
  const text = currentPlace()[name];
  if (!model.description.time || !text) return null;
  if (!timelineOf(model).hasDates) return parseNumber(text);
  return ISO.test(text) && Date.parse(text) ? text : null;
}

/**
 * - `asOf` is a time, or null for each patient's latest record.
 * - `hasClock` if visits have a time of day. A date would then leave out that day's.
 * - `latest` is the last date on record, and is given only if nobody was seen for long before `asOf`.
 * - `isWithheld` if so, unless the user chose that date. Nothing is then forecast.
 */
export async function countingFrom(model) {
  const [chosen, { hasDates, after }] = [timeInPlace(model, "asOf"), timelineOf(model)];
  if (!hasDates) return { asOf: chosen };
  const { low, high } = columnNamed(model, model.description.time);
  const day = chosen?.slice(0, 10) ?? today();
  const recent = await latestVisits(model, {
    seen_since: after(day, -longestSilence(model)),
    as_of: `${day}T23:59:59`,
  });
  const latest = recent.length === 0 ? await latestOnRecord(model) : null;
  const hasClock = [low, high, latest, ...recent].some((iso) => iso?.includes("T"));
  return { asOf: chosen ?? today(hasClock), hasClock, latest, isWithheld: Boolean(latest) && !chosen };
}

/** In days. If nobody is seen for longer, the record is no longer kept up. */
export function longestSilence(model) {
  const followed = model.follow_up?.well_followed_for ?? timelineOf(model).length;
  return Math.ceil(Math.min(followed, Math.max(4 * usualGap(model), followed / 4)));
}

async function latestVisits(model, query) {
  const { items } = await api.listClusters(model.whole ?? model, { ...query, limit: SAMPLE });
  return items.map(({ latest }) => latest.row[model.description.time]);
}

/** The model knows only a rounded end, and that of training. Each round leaves about one patient in fifty. */
async function latestOnRecord(model, since = null) {
  const next = since && timelineOf(model).after(since, 1 / 86_400);
  const latest = latestOf(model, [since, ...(await latestVisits(model, { seen_since: next }))]);
  return latest === since ? latest : latestOnRecord(model, latest);
}

/** A typed number, or a visit's name such as "Week 20", which only the service can read. Null for neither. */
export async function readTime(model, typed) {
  const number = parseNumber(typed);
  if (number !== null || !timelineOf(model).isNamed) return number;
  const row = Object.fromEntries(
    model.columns.map(({ name }) => [name, name === sizeColumn(model) ? 1 : null]),
  );
  try {
    return (await api.forecast(model, [{ ...row, [model.description.time]: typed }])).forecasts[0].time;
  } catch (error) {
    if (error.status === 422) return null;
    throw error;
  }
}
