// One patient's forecast under each arm, and the gap that a single visit could show.

import { armsChart } from "../../charts/effects.js";
import { armName } from "../../clinic/arms.js";
import { effectsAhead } from "../../clinic/effects.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, figures } from "../../widgets/cards.js";
import { warnings } from "../../widgets/messages.js";
import { effectFigure, likelier } from "../effects/wording.js";

export function treatmentCard(model, patient, { panel }) {
  const content = panel((question) =>
    patient.history.length > 0
      ? sideBySide(model, patient, question)
      : h("p.muted", "This needs at least one visit."),
  );
  patient.addEventListener("horizon", content.refresh);
  patient.addEventListener("visits", content.refresh);
  return card({ title: "Treated beside control", about: "The same forecast under each arm." }, content);
}

async function sideBySide(model, patient, question) {
  const answer = await effectsAhead(model, patient.rows, patient.horizon, question);
  const end = answer.effects.at(-1);
  const when = timelineOf(model).label(end.position);
  const onArm = (role) => ({
    label: `On ${armName(model, question[role])}`,
    value: format.estimate(end[`${role}_estimate`]),
    detail: when,
  });
  const gap = end.precedesTreatment
    ? h("p", "Treatment has not begun by then, so the arms do not differ.")
    : atOneVisit(model, end, question);
  return [
    h(
      "div.halves.centred",
      armsChart(model, answer.effects, question),
      h("div.stack", figures(onArm("treated"), onArm("control")), gap),
    ),
    warnings(answer.warnings),
  ];
}

function atOneVisit(model, effect, { treated, level }) {
  const { direction, chance } = likelier(effect.probability_positive);
  return [
    figures(effectFigure(model, "Effect at that one visit", effect.realised, level)),
    h(
      "p",
      "This interval includes the noise of one measurement on each arm. The chance that the one on ",
      `${armName(model, treated)} would be the ${direction} is `,
      chance,
      ".",
    ),
  ];
}
