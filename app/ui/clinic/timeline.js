// Where visits stand on a chart's horizontal axis: by number, by date or, with no `time`, by their order.

import * as format from "../format.js";

const DAY = 86_400_000; // milliseconds
const HORIZON_SHARES = [0.1, 0.25, 0.5, 1]; // how far a forecast may look ahead, of the study's length
const SOME_WAY = 0.25; // of the study's length
const STEPS = 24; // along a forecast

/**
 * - `title` and `type` describe the axis.
 * - `positions(rows)` places a patient's visits on it, and `label(position)` names a place in a sentence.
 * - `horizons(rows)` are the positions at which a forecast may end.
 * - `ahead(rows, horizon)` gives `{ position, row }` for each step there, from the last visit's row.
 * - `someWayAfter(position)`, only with a `time`, is a later position, within the study if one is.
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
  horizons: (rows) => [rows.length + 1],
  ahead: (rows, horizon) => [{ position: horizon, row: rows.at(-1) }],
};

const NUMBERS = {
  type: "linear",
  toNumber: (value) => value,
  toValue: (number) => Number(number.toPrecision(15)),
  label: (name, value) => `${name} ${format.measured(value)}`,
};

const DATES = {
  type: "date",
  toNumber: (iso) => format.parseDate(iso) / DAY,
  toValue: (days) => new Date(Math.round(days * DAY)).toISOString().slice(0, 19).replace("T00:00:00", ""),
  label: (_, iso) => format.date(iso),
};

function byColumn({ name, low, high }, title, { type, toNumber, toValue, label }) {
  const length = toNumber(high) - toNumber(low) || 1;
  const unit = 10 ** Math.floor(Math.log10(length / 4));
  const lastTime = (rows) => toNumber(rows.at(-1)[name]);
  const beyond = (time, share) => Math.ceil((time + share * length) / unit) * unit;
  return {
    title,
    type,
    label: (position) => label(name, position),
    positions: (rows) => rows.map((row) => row[name]),
    horizons: (rows) => HORIZON_SHARES.map((share) => toValue(beyond(lastTime(rows), share))),
    someWayAfter(position) {
      const [start, end] = [toNumber(position), toNumber(high)];
      const later = beyond(start, SOME_WAY);
      return start < end && end < later ? high : toValue(later);
    },
    ahead(rows, horizon) {
      const [start, end] = [lastTime(rows), toNumber(horizon)];
      const stride = (end - start) / STEPS;
      const offset = (step) => (stride < 1 ? step * stride : Math.round(step * stride)); // whole days, say
      return Array.from({ length: STEPS + 1 }, (_, step) => {
        const position = step < STEPS ? toValue(start + offset(step)) : horizon;
        return { position, row: { ...rows.at(-1), [name]: position } };
      });
    },
  };
}
