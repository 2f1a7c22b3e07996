import * as api from "../api.js";
import { timelineOf } from "./timeline.js";

/** A patient's visits, and how far ahead to look. It sends "visits" and "horizon" events when they change. */
export class Patient extends EventTarget {
  history = [];
  horizonIndex = 1; // which of the timeline's horizons is chosen

  constructor(model, id) {
    super();
    this.model = model;
    this.id = id;
  }

  get rows() {
    return this.history.map(({ row }) => row);
  }

  get horizons() {
    return timelineOf(this.model).horizons(this.rows);
  }

  get horizon() {
    return this.horizons[this.horizonIndex] ?? this.horizons[0];
  }

  async load() {
    const cluster = await api.getCluster(this.model, this.id).catch(api.nullIfAbsent);
    this.history = cluster?.history ?? [];
    this.dispatchEvent(new Event("visits"));
  }

  lookAhead(horizonIndex) {
    this.horizonIndex = horizonIndex;
    this.dispatchEvent(new Event("horizon"));
  }
}

/** The cells that name a patient in a row. An id of several columns joins them by |, with \ as its escape. */
export function idCells(model, id) {
  const columns = [model.description.cluster].flat();
  if (columns.length === 1) return { [columns[0]]: id };
  const parts = (id.match(/(\\.|[^|\\])+/gs) ?? []).map((part) => part.replace(/\\(.)/gs, "$1"));
  return Object.fromEntries(columns.map((name, index) => [name, parts[index] ?? null]));
}
