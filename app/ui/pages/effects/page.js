// What the treatment does: on average, for whom, and when.

import { averageOrRefusal } from "../../clinic/effects.js";
import { effectFollowsFeatures, effectMayDiffer } from "../../clinic/method.js";
import { h } from "../../dom.js";
import { card } from "../../widgets/cards.js";
import { empty, loading } from "../../widgets/messages.js";
import { comparison } from "../comparison.js";
import { averageCard, overTimeCard, refusalCard } from "./average.js";
import { differencesCard } from "./differences.js";
import { patientsCard } from "./patients.js";
import { subgroupsCard } from "./subgroups.js";
import { intervalGuide } from "./wording.js";

export function effectsTab(model) {
  if (!model.description.treatment) {
    return h(
      "div.card",
      empty("This model has no treatment", "To compare arms, train a model and pick a treatment column."),
    );
  }
  const { menus, panel } = comparison(model);
  const picked = { columns: null }; // for subgroups; the user's choice outlasts a change of level or arms
  const cards = (question) => effectCards(model, question, picked, { withPatients: true });
  return [
    h("div.row.spread", h("h2.subject", "Effects"), menus),
    panel(cards, loading("Estimating the effects…")),
    card({ title: "Which interval answers which question" }, intervalGuide(model)),
  ];
}

/** Unless `withPatients`, the cards name no patient. */
export async function effectCards(model, question, picked, { withPatients }) {
  const { average, refusal } = await averageOrRefusal(model, question);
  if (refusal) return refusalCard(refusal);
  const { heterogeneity } = average;
  const canSplit = heterogeneity && effectFollowsFeatures(model);
  const listsPatients = heterogeneity ? heterogeneity.detected : effectMayDiffer(model);
  const splits = await Promise.all([
    canSplit && subgroupsCard(model, question, average, picked),
    canSplit && model.description.time && overTimeCard(model, question, average),
  ]);
  return [
    averageCard(model, question, average),
    differencesCard(model, question, heterogeneity),
    splits,
    withPatients && listsPatients && patientsCard(model, question, average),
  ];
}
