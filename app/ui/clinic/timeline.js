// Where visits stand on a chart's horizontal axis: by number, by date or, with no `time`, by their order.

import * as format from "../format.js";
import { timeUnit } from "./time-unit.js";

const DAY = 86_400_000; // milliseconds
const STEPS = 24; // along a forecast

/**
 * - `title` names the axis, and `axis` holds its settings for Plotly.
 * - `positions(rows)` places a patient's visits on it, and `label(position)` names a place in a sentence.
 * - `steps(start, end)` are the positions along a forecast, and `cells(position)` say one in a row.
 *
 * Only with a `time`:
 * - `toNumber(position)` and `toValue(number)` allow sums, in which dates count as days.
 * - `length` and `end` are the study's, and `duration(number)` names a stretch of time.
 * - `quarterStudyAfter(position)` is a round position about that much later, within the study if one is.
 */
export function timelineOf(model) {
  const column = model.columns.find(({ name }) => name === model.description.time);
  if (!column) return BY_ORDER;
  return byColumn(column, format.label(model, column.name), column.kind === "date" ? DATES : numbers(model));
}

const BY_ORDER = {
  title: "Visit",
  axis: { title: "Visit", type: "category" },
  label: (position) => `visit ${position}`,
  positions: (rows) => rows.map((_, index) => index + 1),
  steps: (_, end) => [end],
  cells: () => ({}),
};

function numbers(model) {
  return {
    axis: { type: "linear", tickformat: "~f" }, // or a year would read 1,988.5
    toNumber: (value) => value,
    toValue: (number) => Number(number.toPrecision(15)),
    label: (name, value) => `${name} ${format.measured(value)}`,
    duration(number) {
      const unit = timeUnit(model);
      return unit ? counted(number, unit) : `${counted(number, "unit")} of “${model.description.time}”`;
    },
  };
}

const DATES = {
  axis: { type: "date" },
  toNumber: (iso) => format.parseDate(iso) / DAY,
  toValue: (days) => new Date(Math.round(days * DAY)).toISOString().slice(0, 19).replace("T00:00:00", ""),
  label: (_, iso) => format.date(iso),
  duration: (days) => (days < 2 && days % 1 ? counted(24 * days, "hour") : counted(days, "day")),
};

function counted(number, unit) {
  const shown = Number(number.toPrecision(6));
  return `${format.measured(shown)} ${unit}${shown === 1 ? "" : "s"}`;
}

function byColumn({ name, low, high }, title, { axis, toNumber, toValue, label, duration }) {
  const length = toNumber(high) - toNumber(low) || 1;
  return {
    title,
    axis: { title, ...axis },
    toNumber,
    toValue,
    length,
    end: high,
    label: (position) => label(name, position),
    positions: (rows) => rows.map((row) => row[name]),
    cells: (position) => ({ [name]: position }),
    duration,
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
