import { timelineOf } from "./timeline.js";

/**
 * What a forecast takes to be so, beyond a patient's record. None of it is stored.
 * - `values` are covariates by column. The service takes those that are null or absent from the history.
 * - `visits` are more measurements, each a row with the target and any time.
 * - `firstTime` is where the forecast starts if there is no visit at all.
 */
export class Scenario {
  constructor(patient, { values = {}, visits = [], firstTime = null } = {}) {
    const { model, idCells, history } = patient;
    const positions = timelineOf(model).positions([...patient.rows, ...visits]);

    /** The values that are not null. */
    this.stated = only(values, (name) => values[name] !== null);

    /** Each is `{ position, row }`. Like a real visit, it needs every column, if only as null. */
    this.visits = visits.map((visit, index) => ({
      position: positions[history.length + index],
      row: { ...values, ...patient.latestValues, ...this.stated, ...idCells, ...visit },
    }));

    // A new patient's visits hold their covariates, so the forecast is as it would be if these were stored.
    const areInVisits = history.length === 0 && visits.length > 0;
    const { cluster, exposure, weight } = model.description;
    const isOfForecast = (name) => [cluster, exposure, weight].flat().includes(name);
    /** What every row of a forecast says, beside its time. */
    this.cells = { ...(areInVisits ? only(values, isOfForecast) : values), ...idCells };

    // Left out, it would be predicted, and the forecast would not be for the value that the page names.
    const size = exposure ?? weight;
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
