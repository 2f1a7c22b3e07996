// Treatment effects, on the scale that is shown. A `question` is `{ control, treated, level }`.

import * as api from "../api.js";
import { averageWarnings, rowsAs, visitsAt, warningsOf } from "./findings.js";
import { treatmentGivenBy } from "./groups.js";
import { outcomeOf } from "./outcome.js";
import { expectedSize, forecast, idCells, Scenario } from "./patient.js";
import { effectScale } from "./scale.js";
import { timeAfterStart, timelineOf } from "./timeline.js";

const BATCH = 1000; // the longest page of patients that the API gives

/** The average effect. With `by`, a column, it has `subgroups`. Its `heterogeneity` may be null. */
export async function averageEffect(model, question, by) {
  const answer = await api.averageEffect(model, by ? { ...question, by } : question);
  const shown = (effect) => ({ ...effect, ...effectScale(model).read(effect) });
  return { ...shown(answer), subgroups: answer.subgroups?.map(shown), warnings: averageWarnings(answer) };
}

/** `{ average }` or, where the data allow none, as with an arm of two patients, why not as `{ refusal }`. */
export async function averageOrRefusal(model, question) {
  try {
    return { average: await averageEffect(model, question) };
  } catch (error) {
    if (error.status !== 422) throw error;
    const countsPatients = error.errors[0]?.pointer === "/treatment" && !treatmentGivenBy(model);
    return { refusal: error.message + (countsPatients ? " A cluster is a patient." : "") };
  }
}

/** A patient's forecasts on the `treated` and `control` arms, and the last `effect` with its warnings. */
export async function armsAhead(model, patient, question) {
  const { horizon, present } = patient;
  // An effect would otherwise be for the latest exposure, and the forecasts beside it for the expected.
  const { denominator } = outcomeOf(model);
  const size = denominator && { [denominator.column]: await expectedSize(patient) };
  const forecastOn = (arm) =>
    forecast(model, new Scenario(patient, { values: { [model.description.treatment]: arm } }), horizon);
  const [treated, control, atHorizon] = await Promise.all([
    forecastOn(question.treated),
    forecastOn(question.control),
    effectsOf(model, [{ ...rowAt(model, patient.id, horizon), ...size }], { ...question, ...present.fields }),
  ]);
  return {
    treated: treated.points,
    control: control.points,
    effect: atHorizon.effects[0],
    warnings: warningsOf(atHorizon, visitsAt(model, [horizon])),
  };
}

/**
 * The effect at each patient's latest visit, given as `{ id, row }`, or with no time at their next.
 * A visit that precedes treatment has none, so it `isMoved` to later.
 */
export async function currentEffects(model, visits, question) {
  const rows = visits.map(({ id, row }) => rowAt(model, id, row[model.description.time]));
  const first = await effectsOf(model, rows, question);
  const isEarly = first.effects.map(({ precedesTreatment }) => precedesTreatment);
  if (!isEarly.includes(true)) return first;
  const moved = visits.map(({ id, row }, index) =>
    isEarly[index] ? rowAt(model, id, timeAfterStart(model, row)) : rows[index],
  );
  const { effects, findings } = await effectsOf(model, moved, question);
  return { effects: effects.map((effect, index) => ({ ...effect, isMoved: isEarly[index] })), findings };
}

/**
 * A page of patients, `{ offset, limit }`, as the `items` of their effects, out of a `total`.
 * Each is at `timeOf(their first row)` if that is given, and otherwise current.
 */
export async function effectsOfPatients(model, question, page, timeOf) {
  const { items, total } = await api.listClusters(model, page);
  if (items.length === 0) return { items, total, warnings: [] };
  const visits = items.map(({ cluster, latest }) => ({ id: cluster, row: latest.row }));
  const rows = timeOf && items.map(({ cluster, first }) => rowAt(model, cluster, timeOf(first.row)));
  const { effects, findings } = await (rows
    ? effectsOf(model, rows, question)
    : currentEffects(model, visits, question));
  const patient = (index) => `patient ${items[index].cluster}`;
  return { items: effects, total, warnings: warningsOf({ findings }, rowsAs("patients", patient)) };
}

export async function* effectsOfEveryPatient(model, question, timeOf) {
  for (let offset = 0; ; offset += BATCH) {
    const batch = await effectsOfPatients(model, question, { offset, limit: BATCH }, timeOf);
    yield batch;
    if (offset + BATCH >= batch.total) return;
  }
}

function rowAt(model, id, position) {
  return { ...idCells(model, id), ...timelineOf(model).cells(position) };
}

/**
 * As /ite answers, but `estimate`, `lower` and `upper` are of the expected effect, and `realised` holds those
 * of one visit. A model without an interval for the expected effect has null for its limits.
 */
async function effectsOf(model, rows, question) {
  const { effects, findings } = await api.effects(model, rows, question);
  const { read, fromModelled } = effectScale(model);
  const limit = (value) => (value == null ? null : fromModelled(value));
  const hasStart = model.description.treatment_start != null;
  const shown = (effect, index) => ({
    ...effect,
    row: rows[index],
    estimate: read(effect).estimate,
    lower: limit(effect.expected_lower),
    upper: limit(effect.expected_upper),
    realised: read(effect),
    precedesTreatment: hasStart && effect.estimate === 0 && effect.sd === 0,
  });
  return { effects: effects.map(shown), findings };
}
