// A treatment's arms: which two are compared, and what they are called.

import { cell, label } from "../format.js";

/** Whether the arms are 0 and 1, or false and true. The API then takes the first for the control. */
export const areBinary = (arms) => ["0,1", "false,true"].includes(arms.toSorted().join());

/** The `control` and `treated` arms that a page opens with. As in the API, the control is never guessed. */
export function defaultArms(model) {
  const { arms, description } = model;
  const otherThan = (arm) => arms.find((other) => other !== arm);
  const treated = findArm(model, description.treated);
  const impliedControl = areBinary(arms) ? otherThan(treated) : undefined;
  const control = findArm(model, description.control) ?? impliedControl;
  return { control, treated: treated ?? (control && otherThan(control)) };
}

/** The model's spelling of an arm. Letter case does not matter to the API. */
export function findArm({ arms }, value) {
  return arms.find((arm) => value != null && arm.toLowerCase() === String(value).toLowerCase());
}

/** An arm's name. A code needs its column's too: "dose 10", "with aspirin", "without aspirin". */
export function armName(model, arm) {
  const { treatment } = model.description;
  const [column, value] = [label(model, treatment), cell(model, treatment, arm)];
  if (isYesOrNo(model, arm)) return `${value === "yes" ? "with" : "without"} ${column}`;
  return /^[-−]?[\d.,]+$/.test(value) ? `${column}\u00a0${value}` : value;
}

/** For a sentence: "on placebo", "on dose 10", "without aspirin". */
export const onArm = (model, arm) => (isYesOrNo(model, arm) ? "" : "on ") + armName(model, arm);

function isYesOrNo(model, arm) {
  const { treatment } = model.description;
  const isAnswer = (one) => ["yes", "no"].includes(cell(model, treatment, one));
  return isAnswer(arm) && model.arms.every(isAnswer);
}
