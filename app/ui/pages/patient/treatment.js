// Treated beside control for one patient.

import { armsChart, intervalChart } from "../../charts/effects.js";
import { armName, effectsAhead } from "../../clinic/effects.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, figures } from "../../widgets/cards.js";
import { warnings } from "../../widgets/messages.js";
import { comparison, effectFigure, intervalNote } from "../comparison.js";

export function treatmentCard(model, patient) {
  const { menus, panel } = comparison(model);
  const content = panel((arms) =>
    patient.history.length > 0
      ? sideBySide(model, patient, arms)
      : h("p.muted", "This needs at least one visit."),
  );
  patient.addEventListener("horizon", content.refresh);
  patient.addEventListener("visits", content.refresh);
  const about = "The same forecast under each arm.";
  return card({ title: "Treated beside control", about, tools: menus }, content);
}

async function sideBySide(model, patient, arms) {
  const answer = await effectsAhead(model, patient.rows, patient.horizon, arms);
  const end = answer.effects.at(-1);
  const when = timelineOf(model).label(end.position);
  const [treated, control] = [armName(model, arms.treated), armName(model, arms.control)];
  const rises = end.probability_positive > 0.5;
  const numbers = figures(
    { label: `On ${treated}`, value: format.estimate(end.treated_estimate), detail: when },
    { label: `On ${control}`, value: format.estimate(end.control_estimate), detail: when },
    effectFigure(model, end),
  );
  const chance = format.probability(rises ? end.probability_positive : 1 - end.probability_positive);
  const claim = `${format.targetLabel(model)} is ${rises ? "higher" : "lower"} on ${treated}`;
  const inWords = h("p", `The chance that ${claim} is `, h("strong", chance), ".");
  return [
    h(
      "div.halves.centred",
      armsChart(model, answer.effects, arms),
      h("div.stack", numbers, inWords, intervalChart(model, end, arms)),
    ),
    intervalNote(),
    warnings(answer.warnings),
  ];
}
