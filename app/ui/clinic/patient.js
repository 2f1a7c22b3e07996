// One patient: their record, what is supposed beyond it, and their forecast.

import * as api from "../api.js";
import { randomKey } from "../api.js";
import { findArm } from "./arms.js";
import { countingFrom } from "./as-of.js";
import { columnNamed, sizeColumn } from "./columns.js";
import { visitsAt, warningsOf } from "./findings.js";
import { isGroup, isSameLevel } from "./groups.js";
import { isContact, measures, outcomesOf } from "./markers.js";
import { outcomeOf } from "./outcome.js";
import { firstHorizon, horizonsAfter, latestOf, timelineOf } from "./timeline.js";

/**
 * A patient's record, the time that it is read at, how far ahead to look, and what is supposed of them. It
 * sends "record", "horizon" and "scenario" events when these change, and "visits" when those that count do.
 * A patient who is not on record has the `id` null.
 */
export class Patient extends EventTarget {
  history = [];
  event = null; // `{ event, event_time }`, if one is on record
  now = { asOf: null }; // from `countingFrom`
  scenario = null;
  #chosenHorizon = null;

  constructor(model, id) {
    super();
    this.model = model;
    this.id = id;
  }

  get idCells() {
    return this.id === null ? unusedIdCells(this.model) : idCells(this.model, this.id);
  }

  /** The rows that measure any outcome. The others only say how follow-up ended. */
  get #visitRows() {
    const views = outcomesOf(this.model);
    return this.history.map(({ row }) => row).filter((row) => views.some((view) => measures(view, row)));
  }

  #isKnown(time) {
    return this.now.asOf === null || !timelineOf(this.model).isAfter(time, this.now.asOf);
  }

  /** The visits up to the time that the record is read at. */
  get known() {
    return this.#visitRows.filter((row) => this.#isKnown(row[this.model.description.time]));
  }

  get hasLaterVisits() {
    return this.known.length < this.#visitRows.length;
  }

  /** The known visits that measure the model's outcome. */
  get rows() {
    return this.known.filter((row) => measures(this.model, row));
  }

  /** The event, if it had happened by then. */
  get end() {
    return this.event && this.#isKnown(this.event.event_time) ? this.event : null;
  }

  /** When the patient was last seen, or else last known to be free of the event. */
  get lastVisit() {
    return this.#visitRows.at(-1)?.[this.model.description.time];
  }

  get lastContact() {
    const { event } = this.model.description;
    const contacts = event ? this.history.filter(({ row }) => isContact(this.model, row)) : [];
    return latestOf(this.model, [this.lastVisit, ...contacts.map(({ row }) => row[event.time])]);
  }

  /** The latest known value of each input. */
  get latestValues() {
    const cells = this.known.flatMap((row) => Object.entries(row));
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

  /** The record as it stands, with nothing supposed. */
  get present() {
    return new Scenario(this);
  }

  /** Whether there is a future to speak of, from the time that the record is read at. */
  get isFollowed() {
    return !this.end && !this.now.isWithheld && (this.id === null || this.known.length > 0);
  }

  get canBeForecast() {
    return this.isFollowed && (this.rows.length > 0 || this.scenario !== null);
  }

  /** From when a horizon counts, as in the worklist. */
  get origin() {
    const { start, asOf } = this.scenario ?? this.present;
    const isAtRisk = this.model.description.event && this.id !== null;
    return asOf ?? (isAtRisk ? latestOf(this.model, [start, this.lastContact]) : start);
  }

  /** The positions at which a forecast may end, for a model with a time. */
  get horizons() {
    const { toNumber } = timelineOf(this.model);
    const offered = new Set([...horizonsAfter(this.model, this.origin), this.horizon]);
    return [...offered].sort((a, b) => toNumber(a) - toNumber(b));
  }

  get horizon() {
    const [{ model, origin }, chosen] = [this, this.#chosenHorizon];
    if (!model.description.time) return origin + 1; // the next visit's number
    return chosen !== null && timelineOf(model).isAfter(chosen, origin)
      ? chosen
      : firstHorizon(model, origin);
  }

  async load() {
    const [cluster, now] = await Promise.all([
      api.getCluster(this.model, this.id).catch(api.nullIfAbsent),
      countingFrom(this.model),
    ]);
    this.id = cluster?.cluster ?? this.id; // as the service spells it
    this.history = cluster?.history ?? [];
    this.event = cluster?.event ? cluster : null;
    this.dispatchEvent(new Event("record"));
    this.readAt(now);
  }

  readAt(now) {
    this.now = now;
    this.scenario = null; // it was supposed of other visits
    this.dispatchEvent(new Event("visits"));
  }

  lookAheadTo(horizon) {
    this.#chosenHorizon = horizon;
    this.dispatchEvent(new Event("horizon"));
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
    const isOfForecast = (name) => [model.description.cluster, sizeColumn(model)].flat().includes(name);
    const isStated = (name) => (areInVisits ? isOfForecast(name) : !isUnchanged(patient, name, values[name]));
    /** What every row of a forecast says, beside its time. */
    this.cells = { ...only(values, isStated), ...idCells };

    /** The position of the latest visit, real or supposed. */
    this.start = model.description.time ? (latestOf(model, positions) ?? firstTime) : positions.length;

    /** A supposed visit moves it on, or the service would leave that visit out. */
    this.asOf = patient.now.asOf === null ? null : latestOf(model, [patient.now.asOf, this.start]);

    /** What a request says beside its rows. */
    this.fields = {
      as_of: this.asOf,
      ...(visits.length > 0 && { history: this.visits.map(({ row }) => row) }),
    };
  }
}

/**
 * A stated arm or site holds for certain, while one that is carried forward may change. So to state the
 * patient's own would give a second answer to the question that the forecast and the worklist have answered.
 */
function isUnchanged({ model, latestArms, latestValues }, name, value) {
  if (name === model.description.treatment)
    return latestArms.length === 1 && latestArms[0] === findArm(model, value);
  return (
    isGroup(model, name) && value !== null && name in latestValues && isSameLevel(value, latestValues[name])
  );
}

function only(values, isKept) {
  return Object.fromEntries(Object.entries(values).filter(([name]) => isKept(name)));
}

// Between a patient's id and the cells of a row.

/** The cells that name a patient in a row. An id of several columns joins them by |, with \ as its escape. */
export function idCells(model, id) {
  const columns = [model.description.cluster].flat();
  if (columns.length === 1) return { [columns[0]]: id };
  const parts = (id.match(/(\\.|[^|\\])+/gs) ?? []).map((part) => part.replace(/\\(.)/gs, "$1").trim());
  return Object.fromEntries(columns.map((name, index) => [name, parts[index] ?? null]));
}

/** The reverse. */
export function idOf(model, cells) {
  const parts = [model.description.cluster].flat().map((name) => String(cells[name] ?? ""));
  return parts.length === 1 ? parts[0] : parts.map((part) => part.replace(/[|\\]/g, "\\$&")).join("|");
}

const UNUSED_ID = `new-${randomKey()}`;

/** An id that nobody has, to tie supposed visits to their forecast. A part that is a feature is asked for. */
function unusedIdCells(model) {
  const columns = [model.description.cluster].flat().filter((column) => !columnNamed(model, column));
  return Object.fromEntries(columns.map((name) => [name, UNUSED_ID]));
}

// One patient's past, from /predict, and their future, from /forecast.

const MOST_VISITS = 1000; // to draw; the forecast rests on them all
const INNER_LEVELS = [0.7, 0.5]; // of a fan, inside the interval that the page quotes

/** The latest visits in `rows` as `points`, each with its `position`, its `row` and its fitted `estimate`. */
export async function fittedVisits(model, { rows, hasLaterVisits }) {
  if (rows.length === 0) return { points: [], warnings: [] };
  const shown = rows.slice(-MOST_VISITS);
  const positions = timelineOf(model).positions(rows).slice(-MOST_VISITS);
  const { predictions, findings } = await api.predict(model, shown);
  return {
    points: predictions.map(({ estimate }, index) => ({
      position: positions[index],
      row: shown[index],
      estimate: hasLaterVisits ? null : estimate, // or it would tell of those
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
    ...scenario.fields,
  });
  return {
    scenario,
    level,
    points: forecasts.map((point, index) => ({ ...point, position: positions[index] })),
    findings,
  };
}

/** The exposure or trials that the service expects at the `horizon`. Its estimate is proportional to them. */
export async function expectedSize({ model, present, horizon }) {
  const { column } = outcomeOf(model).denominator;
  const row = { ...present.cells, ...timelineOf(model).cells(horizon) };
  const [expected, ofOne] = (await api.forecast(model, [row, { ...row, [column]: 1 }], present.fields))
    .forecasts;
  const size = expected.estimate / ofOne.estimate;
  return model.description.trials ? Math.round(size) : Number(size.toPrecision(3));
}

/** A forecast whose `bands` are the same forecast at several levels, widest first. */
export async function fan(model, scenario, horizon, { threshold }) {
  const bands = await Promise.all([
    forecast(model, scenario, horizon, { threshold }),
    ...INNER_LEVELS.map((level) => forecast(model, scenario, horizon, { level })),
  ]);
  return { ...bands[0], bands };
}
