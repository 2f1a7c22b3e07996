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
