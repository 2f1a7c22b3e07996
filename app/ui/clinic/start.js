// When treatment begins: at one time for everyone, or at each patient's own, which is then in a column.

import * as format from "../format.js";
import { timelineOf } from "./timeline.js";

function startColumn({ description, columns }) {
  return columns.find(({ name }) => name === description.treatment_start)?.name;
}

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
