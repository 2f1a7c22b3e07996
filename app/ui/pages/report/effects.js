// The report's treatment effects: those of the Effects tab, without the list of patients.

import { forestPlot } from "../../charts/forest.js";
import { armName, onArm } from "../../clinic/arms.js";
import { averageOrRefusal } from "../../clinic/effects.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { effectScale } from "../../clinic/scale.js";
import { h } from "../../dom.js";
import { card } from "../../widgets/cards.js";
import { warnings } from "../../widgets/messages.js";
import { comparison } from "../comparison.js";
import { effectCards } from "../effects/page.js";

export function effectsChapter(model) {
  const { menus, panel } = comparison(model);
  const picked = { columns: null };
  const cards = (question) =>
    Promise.all([
      model.arms.length > 2 && everyArmCard(model, question),
      effectCards(model, question, picked, { withPatients: false }),
    ]);
  return [h("div.screen-only", menus), panel(cards)];
}

/** The other cards are for one pair of arms, so this keeps the rest from going unreported. */
async function everyArmCard(model, { control, treated, level }) {
  const arms = model.arms.filter((arm) => arm !== control);
  const againstControl = async (arm) => ({
    label: armName(model, arm),
    ...(await averageOrRefusal(model, { control, treated: arm, level })),
  });
  const answers = await Promise.all(arms.map(againstControl));
  const rows = answers.filter(({ average }) => average).map(({ label, average }) => ({ ...average, label }));
  const cautions = answers.flatMap(({ average, refusal }) => average?.warnings ?? refusal);
  const title = "Each arm against the control";
  const axisTitle = effectScale(model).contrast(outcomeOf(model).title, "on each arm", onArm(model, control));
  return card(
    { title, about: "Each interval stands alone, with no allowance for there being several." },
    rows.length > 0 && forestPlot(model, { title, axisTitle, rows, level }),
    warnings(cautions),
    h("p", `The rest of this section compares ${armName(model, treated)} and ${armName(model, control)}.`),
  );
}
