// When treatment begins: at one time for everyone, or at each patient's own, which is then in a column.

import * as format from "../format.js";
import { timelineOf } from "./timeline.js";

export function startColumn({ description, columns }) {
  return columns.find(({ name }) => name === description.treatment_start)?.name;
}

/** The start as a sentence names it, or null if every visit counts as treated. */
export function startInWords(model) {
  const [start, column] = [model.description.treatment_start, startColumn(model)];
  if (start == null) return null;
  return column ? `each patient's ${format.label(model, column)}` : timelineOf(model).label(start);
}

/** A patient's last row, with their start, which only an earlier row may state. */
export function lastRow(model, rows) {
  const column = startColumn(model);
  if (!column) return rows.at(-1);
  return { ...rows.at(-1), [column]: rows.findLast((row) => row[column] != null)?.[column] ?? null };
}

/** The same row, some way into treatment. */
export function afterStart(model, row) {
  const { time, treatment_start } = model.description;
  const column = startColumn(model);
  const start = column ? (row[column] ?? row[time]) : treatment_start;
  return { ...row, [time]: timelineOf(model).someWayAfter(start) };
}
