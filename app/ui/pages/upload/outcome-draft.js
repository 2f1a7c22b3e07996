// What the user has said about the kind of outcome, and what the page takes it to be until then.

import { levelNumber } from "../../clinic/families/levels.js";

/** It is for one target. Another target gets a new one. */
export class OutcomeDraft {
  column = null; // the target's preview
  suggested = null; // the family that the service thinks it looks like
  chosen = null; // and the one that the user picked
  order = []; // the levels that the user has placed, by rank
  bounds = [null, null];

  learnFrom({ columns, suggested_family }, target) {
    this.column = columns.find(({ name }) => name === target) ?? null;
    this.suggested = suggested_family;
    const isStale = this.order.some((level) => level !== undefined && !this.values.includes(level));
    if (isStale || this.order.length !== this.values.length) this.order = [];
  }

  get family() {
    return this.chosen ?? this.suggested ?? "gaussian";
  }

  get hasLevels() {
    return ["binary", "ordinal"].includes(this.family);
  }

  /** The target's distinct values, if they are few. */
  get values() {
    return this.column?.levels ?? [];
  }

  /** Whether the values have no order of their own. */
  get isText() {
    return this.column?.kind === "category" && this.values.map(levelNumber).some(Number.isNaN);
  }

  /** Lowest first, or null while the user has yet to place them all. */
  get levels() {
    const isComplete = this.values.length > 0 && this.values.every((level) => this.order.includes(level));
    return isComplete ? this.order : null;
  }

  /** A level has one rank, so it leaves any other. The last one that is open needs no choosing. */
  place(level, rank) {
    const order = this.values.map((_, at) => (this.order[at] === level ? undefined : this.order[at]));
    order[rank] = level;
    const unplaced = this.values.filter((value) => !order.includes(value));
    if (unplaced.length === 1) order[order.indexOf(undefined)] = unplaced[0];
    this.order = order;
  }

  /** The API's fields. A preview's findings hold for any order of the levels, so it need not wait for one. */
  description({ isPreview }) {
    const { family, bounds } = this;
    const levels = isPreview && this.isText ? this.values : this.levels;
    const isOpen = this.chosen === null && family === "gaussian"; // so that a plain floor or ceiling is read
    return {
      family: isOpen || family === "successes" ? null : family, // the role of trials settles that one
      levels: this.hasLevels ? levels : null,
      bounds: family === "gaussian" && bounds.some((end) => end !== null) ? bounds : null,
    };
  }
}
