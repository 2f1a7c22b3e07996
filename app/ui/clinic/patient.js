// One patient: their record, what is supposed beyond it, and their forecast.

import * as api from "../api.js";
import { randomKey } from "../api.js";
import { findArm } from "./arms.js";
import { columnNamed, sizeColumn } from "./columns.js";
import { visitsAt, warningsOf } from "./findings.js";
import { measures, outcomesOf } from "./markers.js";
import { firstHorizon, horizonsAfter, timelineOf } from "./timeline.js";

/**
 * A patient's visits, how far ahead to look, and what is supposed of them. It sends "visits", "horizon" and
 * "scenario" events when these change. A patient who is not on record has the `id` null.
 */
export class Patient extends EventTarget {
  history = [];
  end = null; // the `event` and its `event_time`, if it has happened
  scenario = null;
  #chosenHorizon = null;

  constructor(model, id) {
    super();
    this.model = model;
    this.id = id;
    this.idCells = id === null ? unusedIdCells(model) : idCells(model, id);
  }

  /** Those that measure the model's outcome. */
  get rows() {
    return this.history.map(({ row }) => row).filter((row) => measures(this.model, row));
  }

  /** When any outcome was measured, in order. */
  get visitTimes() {
    const views = outcomesOf(this.model);
    const visits = this.history.filter(({ row }) => views.some((view) => measures(view, row)));
    return [...new Set(visits.map(({ row }) => row[this.model.description.time]))];
  }

  /** The latest value on record of each input. */
  get latestValues() {
    const cells = this.history.flatMap(({ row }) => Object.entries(row));
    const known = cells.filter(([name, value]) => value !== null && columnNamed(this.model, name));
    return Object.fromEntries(known);
  }

  /** The arms on record at the latest time that has any. Without a time, all visits tie for the latest. */
  get latestArms() {
    const { time, treatment } = this.model.description;
    const rows = this.rows.filter((row) => treatment && row[treatment] != null);
    const latest = rows.filter((row) => !time || row[time] === rows.at(-1)[time]);
    return [...new Set(latest.map((row) => findArm(this.model, row[treatment]) ?? row[treatment]))];
  }

  /** The exposure, trials or weight that a forecast is for: the mean of the visits that tie for latest. */
  get latestSize() {
    const { time, trials } = this.model.description;
    const { rows } = this;
    const latest = rows.filter((row) => !time || row[time] === rows.at(-1)[time]);
    const mean = latest.reduce((sum, row) => sum + row[sizeColumn(this.model)], 0) / latest.length;
    return trials ? Math.round(mean) : mean;
  }

  /** The record as it stands, with nothing supposed. */
  get present() {
    return new Scenario(this);
  }

  get canBeForecast() {
    return !this.end && (this.rows.length > 0 || this.scenario !== null);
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
    this.end = cluster?.event ? cluster : null;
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
    if (this.rows.length > 0) this.#chosenHorizon = this.horizon;
    this.scenario = scenario;
    this.dispatchEvent(new Event("scenario"));
  }
}

/**
 * What a forecast takes to be so, beyond a patient's record. None of it is stored.
 * - `values` are covariates by column. The service takes those that are null or absent from the history.
 * - `visits` are more measurements, each a row with the target and any time.
 * - `firstTime` is where the forecast starts if there is no visit at all.
 */
export class Scenario {
  constructor(patient, { values = {}, visits = [], firstTime = null } = {}) {
    const { model, idCells, rows: history } = patient;
    const positions = timelineOf(model).positions([...history, ...visits]);

    /** The values that are not null. */
    this.stated = only(values, (name) => values[name] !== null);

    /** Each is `{ position, row }`. Like a real visit, it needs every column, if only as null. */
    this.visits = visits.map((visit, index) => ({
      position: positions[history.length + index],
      row: { ...values, ...patient.latestValues, ...this.stated, ...idCells, ...visit },
    }));

    // A new patient's visits hold their covariates, so the forecast is as it would be if these were stored.
    const areInVisits = history.length === 0 && visits.length > 0;
    const size = sizeColumn(model);
    const isOfForecast = (name) => [model.description.cluster, size].flat().includes(name);
    /** What every row of a forecast says, beside its time. */
    this.cells = { ...(areInVisits ? only(values, isOfForecast) : values), ...idCells };

    // Left out, it would be predicted, and the forecast would not be for the value that the page names.
    if (size && history.length > 0) this.cells[size] ??= patient.latestSize;

    /** The position of the latest visit, real or supposed. */
    this.start = model.description.time ? (latestOf(model, positions) ?? firstTime) : positions.length;
  }
}

function only(values, isKept) {
  return Object.fromEntries(Object.entries(values).filter(([name]) => isKept(name)));
}

function latestOf(model, positions) {
  const { toNumber } = timelineOf(model);
  return positions.toSorted((a, b) => toNumber(a) - toNumber(b)).at(-1);
}

// Between a patient's id and the cells of a row.

/** The cells that name a patient in a row. An id of several columns joins them by |, with \ as its escape. */
export function idCells(model, id) {
  const columns = [model.description.cluster].flat();
  if (columns.length === 1) return { [columns[0]]: id };
  const parts = (id.match(/(\\.|[^|\\])+/gs) ?? []).map((part) => part.replace(/\\(.)/gs, "$1"));
  return Object.fromEntries(columns.map((name, index) => [name, parts[index] ?? null]));
}

/** An id that nobody has, to tie supposed visits to their forecast. A part that is a feature is asked for. */
function unusedIdCells(model) {
  const columns = [model.description.cluster].flat().filter((column) => !columnNamed(model, column));
  const id = `new-${randomKey()}`;
  return Object.fromEntries(columns.map((name) => [name, id]));
}

// One patient's past, from /predict, and their future, from /forecast.

const MOST_VISITS = 1000; // to draw; the forecast rests on them all
const INNER_LEVELS = [0.7, 0.5]; // of a fan, inside the interval that the page quotes

/** The latest visits in `rows` as `points`, each with its `position`, its `row` and its fitted `estimate`. */
export async function fittedVisits(model, rows) {
  if (rows.length === 0) return { points: [], warnings: [] };
  const shown = rows.slice(-MOST_VISITS);
  const positions = timelineOf(model).positions(rows).slice(-MOST_VISITS);
  const { predictions, findings } = await api.predict(model, shown);
  return {
    points: predictions.map(({ estimate }, index) => ({
      position: positions[index],
      row: shown[index],
      estimate,
    })),
    warnings: warningsOf({ findings }, visitsAt(model, positions)),
  };
}

/** `points` are the forecasts under a `Scenario`, each with its `position`, at every step to `horizon`. */
export async function forecast(model, scenario, horizon, { threshold = null, level = api.LEVEL } = {}) {
  const timeline = timelineOf(model);
  const positions = timeline.steps(scenario.start, horizon);
  const rows = positions.map((position) => ({ ...scenario.cells, ...timeline.cells(position) }));
  const { forecasts, findings } = await api.forecast(model, rows, {
    level,
    ...(threshold !== null && { thresholds: [threshold] }),
    ...(scenario.visits.length > 0 && { history: scenario.visits.map(({ row }) => row) }),
  });
  return {
    scenario,
    level,
    points: forecasts.map((point, index) => ({ ...point, position: positions[index] })),
    findings,
  };
}

/** A forecast whose `bands` are the same forecast at several levels, widest first. */
export async function fan(model, scenario, horizon, { threshold }) {
  const bands = await Promise.all([
    forecast(model, scenario, horizon, { threshold }),
    ...INNER_LEVELS.map((level) => forecast(model, scenario, horizon, { level })),
  ]);
  return { ...bands[0], bands };
}
