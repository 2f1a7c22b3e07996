// What the pages that compare two arms have in common.

import { LEVEL } from "../api.js";
import { armName, defaultArms } from "../clinic/effects.js";
import { effectScale } from "../clinic/scale.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { armFields } from "../widgets/arms.js";
import { empty } from "../widgets/messages.js";
import { region } from "../widgets/region.js";

/**
 * `menus` choose the two arms, where there is a choice to make.
 * `panel(render)` is a region that shows `render(arms, element)` once they are chosen, and follows the menus.
 */
export function comparison(model) {
  const arms = defaultArms(model);
  const panels = [];
  const isChosen = () => arms.treated != null && arms.control != null;

  const choices = model.arms.map((arm) => [arm, armName(model, arm)]);
  const fields = armFields(choices, arms, () => panels.forEach((panel) => panel.refresh()));
  const menus = (model.arms.length > 2 || !isChosen()) && h("div.row", fields);

  function panel(render, placeholder) {
    const waiting = () => empty("Choose two arms", "Say which is the treated arm and which is the control.");
    panels.push(region((element) => (isChosen() ? render({ ...arms }, element) : waiting()), placeholder));
    return panels.at(-1);
  }

  return { menus, panel };
}

export function intervalNote() {
  return h(
    "small",
    "A patient's interval is for the gap between two single measurements, one on each arm. ",
    "It includes their noise, but takes the fitted model as right. ",
    "Whether the treatment works is a question for the average effect.",
  );
}

export function effectFigure(model, { estimate, lower, upper }) {
  const { write } = effectScale(model);
  return {
    label: "Effect",
    value: write(estimate),
    detail: `${format.percent(LEVEL)} interval ${format.range(lower, upper, write)}`,
  };
}
