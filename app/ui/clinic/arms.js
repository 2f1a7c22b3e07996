// A treatment's arms: which two are compared, and what they are called.

import { cell, label } from "../format.js";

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
  return /^(yes|no|[-\d.]+)$/.test(name) ? `${label(model, treatment)}\u00a0=\u00a0${name}` : name;
}
