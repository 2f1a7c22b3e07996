// Treatment effects, on the scale that is shown. A `question` is `{ control, treated, level }`.

import * as api from "../api.js";
import { forecast } from "./forecast.js";
import { idCells } from "./ids.js";
import { effectScale } from "./scale.js";
import { Scenario } from "./scenario.js";
import { timeAfterStart } from "./start.js";
import { timelineOf } from "./timeline.js";
import { renameRows, rewordClusters, rewordPoints, rewordAverage } from "./warnings.js";

const BATCH = 1000; // the longest page of patients that the API gives

/** The average effect. With `by`, a column, it has `subgroups`. Its `heterogeneity` may be null. */
export async function averageEffect(model, question, by) {
  const answer = await api.averageEffect(model, by ? { ...question, by } : question);
  const shown = (effect) => ({ ...effect, ...effectScale(model).read(effect) });
  const warnings = answer.warnings.map(rewordAverage);
  return { ...shown(answer), subgroups: answer.subgroups?.map(shown), warnings };
}

/** `{ average }` or, where the data allow none, as with an arm of two patients, why not as `{ refusal }`. */
export async function averageOrRefusal(model, question) {
  try {
    return { average: await averageEffect(model, question) };
  } catch (error) {
    if (error.status !== 422) throw error;
    return { refusal: rewordAverage(error.message) };
  }
}

/** A patient's forecasts on the `treated` and `control` arms, and the last `effect` with its warnings. */
export async function armsAhead(model, patient, question) {
  const { horizon } = patient;
  const forecastOn = (arm) =>
    forecast(model, new Scenario(patient, { values: { [model.description.treatment]: arm } }), horizon);
  const [treated, control, atHorizon] = await Promise.all([
    forecastOn(question.treated),
    forecastOn(question.control),
    effectsOf(model, [rowAt(model, patient.id, horizon)], question),
  ]);
  return {
    treated: treated.points,
    control: control.points,
    effect: atHorizon.effects[0],
    warnings: rewordPoints(model, atHorizon.warnings, "visits", [horizon]),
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
  const { effects, warnings } = await effectsOf(model, moved, question);
  return { effects: effects.map((effect, index) => ({ ...effect, isMoved: isEarly[index] })), warnings };
}

/** The current effects of a page of patients, `{ offset, limit }`, with the `total` number of patients. */
export async function effectsOfPatients(model, question, page) {
  const { items, total } = await api.listClusters(model, page);
  if (items.length === 0) return { effects: [], total, warnings: [] };
  const visits = items.map(({ cluster, latest }) => ({ id: cluster, row: latest.row }));
  const { effects, warnings } = await currentEffects(model, visits, question);
  const patient = (index) => `patient ${items[index].cluster}`;
  return { effects, total, warnings: renameRows(warnings, "patients", patient) };
}

export async function* effectsOfEveryPatient(model, question) {
  for (let offset = 0; ; offset += BATCH) {
    const batch = await effectsOfPatients(model, question, { offset, limit: BATCH });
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
  const { effects, warnings } = await api.effects(model, rows, question);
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
  return { effects: effects.map(shown), warnings: warnings.map(rewordClusters) };
}
