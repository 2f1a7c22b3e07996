// Where visits stand on a chart's horizontal axis: by number, by date or, with no `time`, by their order.

import * as format from "../format.js";

const DAY = 86_400_000; // milliseconds
const SOME_WAY = 0.25; // of the study's length
const STEPS = 24; // along a forecast
const UNIT_OF_TIME = /^(second|minute|hour|day|week|month|year)s?$/i;

/**
 * - `title` and `type` describe the axis.
 * - `positions(rows)` places a patient's visits on it, and `label(position)` names a place in a sentence.
 * - `steps(start, end)` are the positions along a forecast, and `cells(position)` say one in a row.
 *
 * Only with a `time`:
 * - `toNumber(position)` and `toValue(number)` allow sums, in which dates count as days.
 * - `length` and `end` are the study's, and `duration(number)` names a stretch of time.
 * - `someWayAfter(position)` is a later position, within the study if one is.
 */
export function timelineOf(model) {
  const column = model.columns.find(({ name }) => name === model.description.time);
  if (!column) return BY_ORDER;
  return byColumn(column, format.label(model, column.name), column.kind === "date" ? DATES : NUMBERS);
}

const BY_ORDER = {
  title: "Visit",
  type: "category",
  label: (position) => `visit ${position}`,
  positions: (rows) => rows.map((_, index) => index + 1),
  steps: (_, end) => [end],
  cells: () => ({}),
};

const NUMBERS = {
  type: "linear",
  toNumber: (value) => value,
  toValue: (number) => Number(number.toPrecision(15)),
  label: (name, value) => `${name} ${format.measured(value)}`,
  duration(name, number) {
    const unit = name.match(UNIT_OF_TIME)?.[1].toLowerCase();
    return unit ? counted(number, unit) : `${counted(number, "unit")} of ${name}`;
  },
};

const DATES = {
  type: "date",
  toNumber: (iso) => format.parseDate(iso) / DAY,
  toValue: (days) => new Date(Math.round(days * DAY)).toISOString().slice(0, 19).replace("T00:00:00", ""),
  label: (_, iso) => format.date(iso),
  duration: (_, days) => (days < 2 && days % 1 ? counted(24 * days, "hour") : counted(days, "day")),
};

function counted(number, unit) {
  const shown = Number(number.toPrecision(6));
  return `${format.measured(shown)} ${unit}${shown === 1 ? "" : "s"}`;
}

function byColumn({ name, low, high }, title, { type, toNumber, toValue, label, duration }) {
  const length = toNumber(high) - toNumber(low) || 1;
  return {
    title,
    type,
    toNumber,
    toValue,
    length,
    end: high,
    label: (position) => label(name, position),
    positions: (rows) => rows.map((row) => row[name]),
    cells: (position) => ({ [name]: position }),
    duration: (number) => duration(name, number),
    someWayAfter(position) {
      const [start, end] = [toNumber(position), toNumber(high)];
      const round = 10 ** Math.floor(Math.log10(length / 4));
      const later = Math.ceil((start + SOME_WAY * length) / round) * round;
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
