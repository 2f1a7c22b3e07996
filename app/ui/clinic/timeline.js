// A model's time. Visits stand on a chart's axis by number, by date or, with no `time`, by their order.

import * as format from "../format.js";
import { columnNamed } from "./columns.js";

const DAY = 86_400_000; // milliseconds
const STEPS = 24; // along a forecast

/**
 * - `title` names the axis, and `axis` holds its settings for Plotly.
 * - `positions(rows)` places a patient's visits on it, and `label(position)` names a place in a sentence.
 * - `steps(start, end)` are the positions along a forecast, and `cells(position)` say one in a row.
 *
 * Only with a `time`:
 * - `toNumber(position)` and `toValue(number)` allow sums, in which dates count as days.
 * - `after(position, span)` is such a sum, and `isAfter(position, other)` a comparison.
 * - `length` and `end` are the study's, and `duration(number)` names a stretch of time.
 * - `written(position)` is for a table's cell. `isNamed` if visits have names, and `hasDates` if dates.
 * - `quarterStudyAfter(position)` is a round position about that much later, within the study if one is.
 */
export function timelineOf(model) {
  const column = columnNamed(model, model.description.time);
  if (!column) return BY_ORDER;
  return byColumn(column, {
    title: format.label(model, column.name),
    ...(column.kind === "date" ? DATES : numbers(model)),
  });
}

const BY_ORDER = {
  title: "Visit",
  axis: { title: "Visit", type: "category" },
  label: (position) => `visit ${position}`,
  written: String,
  positions: (rows) => rows.map((_, index) => index + 1),
  steps: (_, end) => [end],
  cells: () => ({}),
};

/** Visits that were named, as "Week 12" is, count in that unit whatever their column is called. */
function numbers(model) {
  const { time } = model.description;
  const { time_unit: unit, times = {} } = model.readings.find(({ name }) => name === time);
  const isNamed = Boolean(unit) || Object.keys(times).length > 0;
  const label = (value) =>
    Object.keys(times).find((name) => times[name] === value) ?? `${unit ?? time} ${format.measured(value)}`;
  return {
    ...(unit && { title: unit }),
    isNamed,
    label,
    written: isNamed ? (value) => format.capital(label(value)) : format.measured,
    axis: { type: "linear", tickformat: "~f" }, // or a year would read 1,988.5
    toNumber: (value) => value,
    toValue: (number) => Number(number.toPrecision(15)),
    duration(number) {
      const unit = timeUnit(model);
      return unit ? counted(number, unit) : `${counted(number, "unit")} of “${model.description.time}”`;
    },
  };
}

const DATES = {
  hasDates: true,
  axis: { type: "date" },
  toNumber: (iso) => format.parseDate(iso) / DAY,
  toValue: (days) => new Date(Math.round(days * DAY)).toISOString().slice(0, 19).replace("T00:00:00", ""),
  label: format.date,
  written: format.date,
  duration: (days) => (days < 2 && days % 1 ? counted(24 * days, "hour") : counted(days, "day")),
};

function counted(number, unit) {
  const shown = Number(number.toPrecision(6));
  return `${format.measured(shown)} ${unit}${shown === 1 ? "" : "s"}`;
}

function byColumn({ name, low, high }, kind) {
  const { title, axis, toNumber, toValue } = kind;
  const length = toNumber(high) - toNumber(low) || 1;
  return {
    ...kind,
    axis: { title, ...axis },
    length,
    end: high,
    after: (position, span) => toValue(toNumber(position) + span),
    isAfter: (position, other) => toNumber(position) > toNumber(other),
    positions: (rows) => rows.map((row) => row[name]),
    cells: (position) => ({ [name]: position }),
    quarterStudyAfter(position) {
      const [start, end] = [toNumber(position), toNumber(high)];
      const round = 10 ** Math.floor(Math.log10(length / 4));
      const later = Math.ceil((start + length / 4) / round) * round;
      return start < end && end < later ? high : toValue(later);
    },
    steps(start, end) {
      const stride = (toNumber(end) - toNumber(start)) / STEPS;
      const offset = (step) => (stride < 1 ? step * stride : Math.round(step * stride)); // whole days, say
      const between = (_, index) => toValue(toNumber(start) + offset(index + 1));
      return [start, ...Array.from({ length: STEPS - 1 }, between), end];
    },
  };
}

/** The last of these positions, any of which may be null. */
export function latestOf(model, positions) {
  const { toNumber } = timelineOf(model);
  return (
    positions
      .filter((one) => one != null)
      .sort((a, b) => toNumber(a) - toNumber(b))
      .at(-1) ?? null
  );
}

// When treatment begins: at one time for everyone, or at each patient's own, which is then in a column.

export const startColumn = (model) => columnNamed(model, model.description.treatment_start)?.name;

/** The start as a sentence names it, or null if every visit counts as treated. */
export function startInWords(model) {
  const [start, column] = [model.description.treatment_start, startColumn(model)];
  if (start == null) return null;
  return column ? `each patient's ${format.label(model, column)}` : timelineOf(model).label(start);
}

/** A time some way into the treatment of the patient whose visit this is. */
export function timeAfterStart(model, row) {
  const { time, treatment_start } = model.description;
  const column = startColumn(model);
  const start = column ? (row[column] ?? row[time]) : treatment_start;
  return timelineOf(model).quarterStudyAfter(start);
}

// How far ahead a model offers to look, given how its study followed patients.

const MULTIPLES = [1, 2, 3, 4, 6, 8, 12, 24, 48, 96]; // of the usual gap between visits
const MIN_HORIZONS = 4; // to offer
const DEFAULT_HORIZON = 0.25; // of the study's length
const ASSUMED_GAPS = 10; // in the study of a model that does not know its usual gap

/** Stretches of time to look ahead by, up to the study's length. */
export function spansAhead(model) {
  const [gap, { length }] = [usualGap(model), timelineOf(model)];
  const multiples = MULTIPLES.map((multiple) => Number((multiple * gap).toPrecision(12)));
  const spans = multiples.filter((span, index) => index < MIN_HORIZONS || span <= length);
  // Where no schedule holds, many visits come sooner than is usual.
  const isIrregular = model.follow_up?.visit_times.length === 0;
  return isIrregular && gap >= 2 ? [Math.round(gap / 2), ...spans] : spans;
}

/** The study's own visit times after `latest`. Where it has too few, the usual gap continues them. */
export function horizonsAfter(model, latest) {
  const { toNumber, toValue } = timelineOf(model);
  const schedule = model.follow_up?.visit_times ?? [];
  const scheduled = schedule.filter((time) => toNumber(time) > toNumber(latest));
  const spans = spansAhead(model);
  const last = scheduled.at(-1) ?? latest;
  const needsRounding = !schedule.includes(last) && typeof last === "number" && format.isComputed(last);
  const origin = needsRounding ? roundedTime(last, spans[0]) : toNumber(last);
  const needed = scheduled.length === 0 ? spans.length : Math.max(MIN_HORIZONS - scheduled.length, 0);
  return [...scheduled, ...spans.slice(0, needed).map((span) => toValue(origin + span))];
}

/** The horizon that a page opens with: some way ahead, but where enough patients were followed. */
export function firstHorizon(model, latest) {
  const { toNumber, length } = timelineOf(model);
  const horizons = horizonsAfter(model, latest);
  const isNear = (horizon) => toNumber(horizon) - toNumber(latest) <= DEFAULT_HORIZON * length;
  const suits = (horizon) => isNear(horizon) && !fewFollowed(model, latest, horizon);
  return horizons.findLast(suits) ?? horizons[0];
}

/**
 * For a forecast from the visit at `latest`: the time after which few patients were seen, or had been
 * followed for as long. A model with no `follow_up` knows only after which time none were.
 * Every date to come is past the study's, so with dates only the length counts. A warning says the rest.
 */
export function wellFollowedUntil(model, latest) {
  const { toNumber, toValue, end, hasDates } = timelineOf(model);
  if (!model.follow_up) return end;
  const { well_followed_until: until, well_followed_for: duration } = model.follow_up;
  const reached = toNumber(latest) + duration;
  return hasDates || reached < toNumber(until) ? toValue(reached) : until;
}

export function fewFollowed(model, latest, position) {
  if (!model.description.time) return false;
  return timelineOf(model).isAfter(position, wellFollowedUntil(model, latest));
}

/** Between visits, as a round number. */
export function usualGap(model) {
  if (!model.follow_up) {
    const { length } = timelineOf(model);
    const gap = Number((length / ASSUMED_GAPS).toPrecision(1));
    return length >= MIN_HORIZONS ? Math.ceil(gap) : gap;
  }
  const { usual_gap: gap, visit_times: schedule } = model.follow_up;
  return schedule.length > 0 ? gap : roundedGap(gap);
}

/** 182.4 becomes 182, 5.98 becomes 6, and 0.247 becomes 0.25. */
function roundedGap(gap) {
  if (gap >= 10) return Math.round(gap);
  const oneDigit = Number(gap.toPrecision(1));
  return Math.abs(oneDigit - gap) <= gap / 10 ? oneDigit : Number(gap.toPrecision(2));
}

/** To a whole number, or to the first digit of a gap that is less than 1. */
function roundedTime(time, gap) {
  const unit = Math.min(10 ** Math.floor(Math.log10(gap)), 1);
  return Math.round(time / unit) * unit;
}

// The unit in which a time column counts, so that a stretch of it can be written as "92 months".

const CALENDAR_UNITS = {
  second: /^sec(ond)?s?$/,
  minute: /^min(ute)?s?$/,
  hour: /^(hour|hr)s?$/,
  day: /^days?$/,
  week: /^(week|wk)s?$/,
  month: /^(month|mth|mo)s?$/,
  quarter: /^quarters?$/,
  year: /^(year|yr)s?$/,
};
const COUNTED_UNIT = /^(visit|cycle|session|wave|period|occasion)s?$/;
// Any other word may change the unit, as in "log_days" or "half_year".
const NEUTRAL_WORD = /^(time|study|trial|visit|age|follow|up|followup|fu|elapsed|in|no|num|number)$/;
const ORIGIN = /^(since|from|after|post)$/; // the words after it name an event

/** The singular, or null if the model's time column does not say. */
export function timeUnit({ description: { time, labels }, readings, follow_up }) {
  const reading = readings.find(({ name }) => name === time);
  const names = [reading?.time_unit, reading?.unit, labels?.[time], time];
  const units = names.filter((name) => typeof name === "string").map(unitNamedBy);
  // A column "visit" that holds 0, 4 and 8 does not count visits.
  const isBelievable = (unit) => Object.hasOwn(CALENDAR_UNITS, unit) || follow_up?.usual_gap === 1;
  return units.find((unit) => unit && isBelievable(unit)) ?? null;
}

/** Of a name such as "month", "visit_week", "Time (days)" or "yearsSinceDiagnosis". */
function unitNamedBy(name) {
  const spaced = name.replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2").toLowerCase();
  const allWords = spaced.match(/[\p{L}\d]+/gu) ?? [];
  const origin = allWords.findIndex((word) => ORIGIN.test(word));
  const words = origin < 0 ? allWords : allWords.slice(0, origin);
  const telling = words.filter((word) => !NEUTRAL_WORD.test(word));
  if (telling.length > 1) return null;
  const word = telling[0] ?? words.join(" ").replace(/ (no|num|number)$/, "");
  const calendarUnit = Object.keys(CALENDAR_UNITS).find((unit) => CALENDAR_UNITS[unit].test(word));
  return calendarUnit ?? word.match(COUNTED_UNIT)?.[1] ?? null;
}
