// Treatment effects from /ite: of one patient over time, and of every patient now.

import * as api from "../api.js";
import { cell } from "../format.js";
import { effectScale } from "./scale.js";
import { timelineOf } from "./timeline.js";
import { inOwnTerms } from "./warnings.js";

const BATCH = 1000; // the longest page of patients that the API gives

/** The `control` and `treated` arms, as far as the model settles them. As in the API, none is guessed. */
export function defaultArms(model) {
  const { arms, description } = model;
  const [control, treated] = [findArm(model, description.control), findArm(model, description.treated)];
  if (!["0,1", "false,true"].includes(arms.join())) return { control, treated };
  const [no, yes] = control === arms[1] || treated === arms[0] ? arms.toReversed() : arms;
  return { control: no, treated: yes };
}

/** The model's spelling of an arm. Letter case does not matter to the API. */
export function findArm({ arms }, value) {
  return arms.find((arm) => value != null && arm.toLowerCase() === String(value).toLowerCase());
}

/** An arm's name. "drug = 1" says more than "1" does. */
export function armName(model, arm) {
  const { treatment } = model.description;
  const name = cell(model, treatment, arm);
  return /^(yes|no|[-\d.]+)$/.test(name) ? `${treatment}\u00a0=\u00a0${name}` : name;
}

/** The effect at each step from a patient's last visit to `horizon`. */
export async function effectsAhead(model, rows, horizon, arms) {
  const timeline = timelineOf(model);
  const steps = timeline.ahead(rows, horizon);
  const { effects, warnings } = await effectsOf(
    model,
    steps.map(({ row }) => row),
    arms,
  );
  return {
    effects: effects.map((effect, index) => ({ ...steps[index], ...effect })),
    warnings: inOwnTerms(warnings, "points", (index) => timeline.label(steps[index].position)),
  };
}

/** Each patient's effect at their latest visit, a batch at a time, with the `total` number of patients. */
export async function* latestEffects(model, arms) {
  for (let offset = 0; ; offset += BATCH) {
    const { items, total } = await api.listClusters(model, { offset, limit: BATCH });
    const rows = items.map(({ latest }) => latest.row);
    if (rows.length === 0) return;
    const { effects, warnings } = await effectsOf(model, rows, arms);
    const patient = (index) => `patient ${items[index].cluster}`;
    yield { effects, total, warnings: inOwnTerms(warnings, "patients", patient) };
    if (offset + BATCH >= total) return;
  }
}

/** As /ite answers, but with `estimate`, `lower` and `upper` on the scale that is shown. */
async function effectsOf(model, rows, arms) {
  const { effects, warnings } = await api.effects(model, rows, arms);
  return { effects: effects.map((effect) => ({ ...effect, ...effectScale(model).read(effect) })), warnings };
}
