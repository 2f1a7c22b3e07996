import * as api from "../api.js";
import { findArm } from "./arms.js";
import { firstHorizon, horizonsAfter } from "./horizons.js";
import { idCells, unusedIdCells } from "./ids.js";
import { Scenario } from "./scenario.js";
import { timelineOf } from "./timeline.js";

/**
 * A patient's visits, how far ahead to look, and what is supposed of them. It sends "visits", "horizon" and
 * "scenario" events when these change. A patient who is not on record has the `id` null.
 */
export class Patient extends EventTarget {
  history = [];
  scenario = null;
  #chosenHorizon = null;

  constructor(model, id) {
    super();
    this.model = model;
    this.id = id;
    this.idCells = id === null ? unusedIdCells(model) : idCells(model, id);
  }

  get rows() {
    return this.history.map(({ row }) => row);
  }

  /** The latest value on record in each column. */
  get latestValues() {
    const known = this.rows.flatMap(Object.entries).filter(([, value]) => value !== null);
    return Object.fromEntries(known);
  }

  /** The arms on record at the latest time that has any. Without a time, all visits tie for the latest. */
  get latestArms() {
    const { time, treatment } = this.model.description;
    const rows = this.rows.filter((row) => treatment && row[treatment] != null);
    const latest = rows.filter((row) => !time || row[time] === rows.at(-1)[time]);
    return [...new Set(latest.map((row) => findArm(this.model, row[treatment]) ?? row[treatment]))];
  }

  /** The exposure or the weight that a forecast is for: the mean of the visits that tie for latest. */
  get latestSize() {
    const { time, exposure, weight } = this.model.description;
    const { rows } = this;
    const latest = rows.filter((row) => !time || row[time] === rows.at(-1)[time]);
    return latest.reduce((sum, row) => sum + row[exposure ?? weight], 0) / latest.length;
  }

  /** The record as it stands, with nothing supposed. */
  get present() {
    return new Scenario(this);
  }

  get canBeForecast() {
    return this.history.length > 0 || this.scenario !== null;
  }

  /** The positions at which a forecast may end, for a model with a time. */
  get horizons() {
    const { toNumber } = timelineOf(this.model);
    const offered = new Set([...horizonsAfter(this.model, this.#start), this.horizon]);
    return [...offered].sort((a, b) => toNumber(a) - toNumber(b));
  }

  get horizon() {
    if (!this.model.description.time) return this.#start + 1; // the next visit's number
    const { toNumber } = timelineOf(this.model);
    const isAhead = this.#chosenHorizon !== null && toNumber(this.#chosenHorizon) > toNumber(this.#start);
    return isAhead ? this.#chosenHorizon : firstHorizon(this.model, this.#start);
  }

  get #start() {
    return (this.scenario ?? this.present).start;
  }

  async load() {
    const cluster = await api.getCluster(this.model, this.id).catch(api.nullIfAbsent);
    this.history = cluster?.history ?? [];
    this.scenario = null; // it was supposed of another record
    this.dispatchEvent(new Event("visits"));
  }

  lookAheadTo(horizon) {
    this.#chosenHorizon = horizon;
    this.dispatchEvent(new Event("horizon"));
  }

  lookAheadBy(span) {
    const { toNumber, toValue } = timelineOf(this.model);
    this.lookAheadTo(toValue(toNumber(this.#start) + span));
  }

  /** `scenario` may be null. The horizon stays, unless a supposed visit reaches it. */
  suppose(scenario) {
    if (this.history.length > 0) this.#chosenHorizon = this.horizon;
    this.scenario = scenario;
    this.dispatchEvent(new Event("scenario"));
  }
}
