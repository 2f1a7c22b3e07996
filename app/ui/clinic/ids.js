// Between a patient's id and the cells of a row.

import { randomKey } from "../api.js";

/** The cells that name a patient in a row. An id of several columns joins them by |, with \ as its escape. */
export function idCells(model, id) {
  const columns = [model.description.cluster].flat();
  if (columns.length === 1) return { [columns[0]]: id };
  const parts = (id.match(/(\\.|[^|\\])+/gs) ?? []).map((part) => part.replace(/\\(.)/gs, "$1"));
  return Object.fromEntries(columns.map((name, index) => [name, parts[index] ?? null]));
}

/** An id that nobody has, to tie supposed visits to their forecast. A part that is a feature is asked for. */
export function unusedIdCells(model) {
  const isFeature = (column) => model.columns.some(({ name }) => name === column);
  const columns = [model.description.cluster].flat().filter((column) => !isFeature(column));
  const id = `new-${randomKey()}`;
  return Object.fromEntries(columns.map((name) => [name, id]));
}
