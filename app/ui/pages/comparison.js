// What the pages that compare two arms have in common: the question that they ask.

import { LEVEL } from "../api.js";
import { armName, defaultArms } from "../clinic/arms.js";
import { h } from "../dom.js";
import { empty } from "../widgets/cards.js";
import { armFields, levelField } from "../widgets/controls.js";
import { region } from "../widgets/region.js";

const questions = new Map(); // by model, so that a patient opens with the arms and level of the Effects page

/**
 * `menus` choose the level and, where there is a choice to make, the two arms.
 * `panel(render)` is a region that shows `render(question)` once arms are chosen, and follows the menus.
 */
export function comparison(model) {
  const question = questionOf(model);
  const panels = [];
  const refresh = () => panels.forEach((panel) => panel.refresh());

  const choices = model.arms.map((arm) => [arm, armName(model, arm)]);
  const hasChoice = model.arms.length > 2 || !hasArms(defaultArms(model));
  const menus = h(
    "div.row",
    hasChoice && armFields(choices, question, refresh),
    levelField(question, refresh),
  );

  function panel(render, placeholder) {
    const waiting = () => empty("Choose two arms", "Say which is the treated arm and which is the control.");
    panels.push(region(() => (hasArms(question) ? render({ ...question }) : waiting()), placeholder));
    return panels.at(-1);
  }

  return { menus: h("div.inline", menus), panel };
}

function questionOf(model) {
  const key = JSON.stringify([model.name, model.created_at, model.arms]);
  if (!questions.has(key)) questions.set(key, { ...defaultArms(model), level: LEVEL });
  return questions.get(key);
}

function hasArms({ treated, control }) {
  return treated != null && control != null;
}
