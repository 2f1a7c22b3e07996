// One patient's forecast under each arm, and the gap that a single visit could show.

import { armsChart } from "../../charts/effects.js";
import { onArm } from "../../clinic/arms.js";
import { armsAhead } from "../../clinic/effects.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, figures } from "../../widgets/cards.js";
import { needsVisit, warnings } from "../../widgets/messages.js";
import { effectFigure, likelier } from "../effects/wording.js";
import { markedEstimate } from "./forecast-wording.js";

const WHY_GAP_DIFFERS =
  "The forecasts average over unknown covariates, so their gap can differ a little from the effect.";

export function treatmentCard(model, patient, { panel }) {
  const content = panel((question) =>
    patient.history.length > 0 ? sideBySide(model, patient, question) : needsVisit(),
  );
  for (const change of ["horizon", "visits", "scenario"]) patient.addEventListener(change, content.refresh);
  return card(
    { title: "Treated beside control", about: "The forecast from the record, under each arm." },
    content,
  );
}

async function sideBySide(model, patient, question) {
  const ahead = await armsAhead(model, patient, question);
  const when = timelineOf(model).label(ahead.treated.at(-1).position);
  const armFigure = (role) => ({
    label: format.capital(onArm(model, question[role])),
    value: markedEstimate(model, ahead[role]),
    detail: when,
  });
  const gap = ahead.effect.precedesTreatment
    ? h("p", "Treatment has not begun by then, so the arms do not differ.")
    : atOneVisit(model, ahead.effect, question);
  return [
    h(
      "div.halves.centred",
      armsChart(model, ahead, question),
      h("div.stack", figures(armFigure("treated"), armFigure("control")), gap),
    ),
    outcomeOf(model).baseline && h("small", WHY_GAP_DIFFERS),
    warnings(ahead.warnings),
  ];
}

function atOneVisit(model, effect, { treated, level }) {
  const { isChance, isWhole, hasTies } = outcomeOf(model);
  // Two single answers of yes or no differ by all or nothing, so an interval of their gap says nothing.
  if (isChance) return figures(effectFigure(model, "Expected effect at that visit", effect, level));
  const { direction, chance } = likelier(effect.probability_positive, hasTies);
  const writeLimit = isWhole ? format.signedExact : null;
  return [
    figures(effectFigure(model, "Effect at that one visit", effect.realised, level, writeLimit)),
    h(
      "p",
      "This interval includes the noise of one measurement on each arm. The chance that the one ",
      `${onArm(model, treated)} would be the ${direction} is `,
      chance,
      hasTies ? ". Otherwise it would be lower, or the same." : ".",
    ),
  ];
}
