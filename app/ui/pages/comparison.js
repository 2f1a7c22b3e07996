// What the pages that compare two arms have in common: the question that they ask.

import { LEVEL } from "../api.js";
import { armName, defaultArms, findArm } from "../clinic/arms.js";
import { h } from "../dom.js";
import { choicesInPlace, currentPlace, keepInPlace } from "../links.js";
import { empty } from "../widgets/cards.js";
import { armFields, levelField, LEVELS } from "../widgets/controls.js";
import { region } from "../widgets/region.js";

const choicesByModel = new Map(); // so that the report and a patient open with those of the Effects page

/**
 * `menus` choose the level and, where there is a choice to make, the two arms. They set the `question`.
 * `panel(render)` is a region that shows `render(question)` once arms are chosen, and follows the menus.
 * `subgroups.columns` are those that were ticked, or null until one is; `subgroups.pick` sets them.
 */
export function comparison(model) {
  const choices = choicesOf(model);
  const { question } = choices;
  const followers = [];
  const refresh = () => {
    keep(model, choices);
    followers.forEach((follower) => follower.refresh());
  };
  const subgroups = {
    get columns() {
      return choices.columns;
    },
    pick(columns) {
      choices.columns = columns;
      keep(model, choices);
    },
  };

  const arms = model.arms.map((arm) => [arm, armName(model, arm)]);
  const hasChoice = model.arms.length > 2 || (model.arms.length > 0 && !hasArms(defaultArms(model)));
  const menus = h("div.row", hasChoice && armFields(arms, question, refresh), levelField(question, refresh));

  function follow(render, placeholder) {
    followers.push(region(() => render({ ...question }), placeholder));
    return followers.at(-1);
  }

  const panel = (render, placeholder) =>
    follow((asked) => (hasArms(asked) ? render(asked) : chooseArms()), placeholder);
  keep(model, choices);
  return { menus: h("div.inline", menus), question, follow, panel, subgroups };
}

export const hasArms = ({ treated, control }) => treated != null && control != null;

export const chooseArms = () =>
  empty("Choose two arms", "Say which is the treated arm and which is the control.");

/** The latest for this model, and over those, any that the address holds. */
function choicesOf(model) {
  const key = JSON.stringify([model.name, model.created_at, model.arms]);
  if (!choicesByModel.has(key)) choicesByModel.set(key, { question: defaultQuestion(model), columns: null });
  const [choices, place] = [choicesByModel.get(key), currentPlace()];
  const arms = { treated: findArm(model, place.treated), control: findArm(model, place.control) };
  if (hasArms(arms) && arms.treated !== arms.control) Object.assign(choices.question, arms);
  if (LEVELS.includes(Number(place.level))) choices.question.level = Number(place.level);
  if (place.by != null) choices.columns = choicesInPlace("by").filter(Boolean);
  return choices;
}

const defaultQuestion = (model) => ({ ...defaultArms(model), level: LEVEL });

/** The address holds only what differs from the defaults. */
function keep(model, { question: { treated, control, level }, columns }) {
  const usual = defaultQuestion(model);
  const areUsual = treated === usual.treated && control === usual.control;
  keepInPlace({
    treated: areUsual ? null : treated,
    control: areUsual ? null : control,
    level: level === usual.level ? null : level,
    by: columns?.length === 0 ? "" : columns,
  });
}
