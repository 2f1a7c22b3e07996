// What the treatment is expected to do for one patient, beside what it does on average.

import { armsChart } from "../../charts/effects.js";
import { forestPlot } from "../../charts/forest.js";
import { onArm } from "../../clinic/arms.js";
import { armsAhead, averageOrRefusal, currentEffects } from "../../clinic/effects.js";
import { warningsOf } from "../../clinic/findings.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { effectScale } from "../../clinic/scale.js";
import { timelineOf } from "../../clinic/timeline.js";
import { hasVisitEffects, visitEffects } from "../../clinic/visits.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, figures, folded, needsVisit, warnings } from "../../widgets/cards.js";
import {
  change,
  effectFigure,
  intervalGuide,
  isClear,
  likelier,
  NO_AVERAGE,
  NO_DIFFERENCES,
  rateRatioFigure,
  SAME_EFFECT,
} from "../effects/wording.js";
import { markedEstimate } from "./forecast.js";

export function expectedEffectCard(model, patient, { menus, panel }) {
  const content = panel((question) => besideAverage(model, patient, question));
  patient.addEventListener("visits", content.refresh);
  const guide = folded("Which interval answers which question", intervalGuide(model));
  return card({ title: "Expected effect", tools: menus }, content, guide);
}

async function besideAverage(model, patient, question) {
  if (!patient.canBeForecast) return needsVisit();
  const [own, { average, refusal }] = await Promise.all([
    currentEffects(model, [{ id: patient.id, row: patient.latestValues }], {
      ...question,
      ...patient.present.fields,
    }),
    averageOrRefusal(model, question),
  ]);
  const [effect] = own.effects;
  const { level } = question;
  const { time } = model.description;
  const when = time ? timelineOf(model).label(effect.row[time]) : "the next visit";
  const course = hasVisitEffects(model, average) && (await visitEffects(model, question));
  const alike = course ? course.nearest(effect.row[time], patient.known[0]) : average;
  const numbers = figures(
    effectFigure(model, `This patient, at ${when}`, effect, level),
    alike &&
      effectFigure(model, course ? `Average at ${alike.name}` : "Average of all patients", alike, level),
    rateRatioFigure(model, "This patient's rate ratio", effect, level),
  );
  const overall = alike ? [{ ...alike, label: "Average", isAverage: true }] : [];
  const plot = forestPlot(model, {
    title: "This patient beside the average",
    rows: [{ ...effect, label: "This patient" }, ...overall],
    question,
    compact: true,
  });
  const remarks = [
    effect.isMoved && `The last visit precedes treatment, so the effect is shown for ${when}.`,
    average && againstAverage(effect, average),
  ].filter(Boolean);
  const visit = time ? `this patient's visit at ${when}` : "this patient's next visit";
  const ofAverage = average?.warnings ?? [`${NO_AVERAGE}. ${refusal}`];
  return [
    h(
      "div.halves.centred",
      h("div.stack", numbers, h("p", verdict(model, effect, question), " ", remarks.join(" "))),
      plot,
    ),
    warnings([...warningsOf(own, () => visit), ...ofAverage]),
  ];
}

/** A caution, unless the data show that patients differ. */
function againstAverage(effect, { heterogeneity }) {
  if (heterogeneity?.detected) return null;
  if (heterogeneity) {
    return `${NO_DIFFERENCES}, so a gap from the average does not single this patient out.`;
  }
  if (effect.lower == null) {
    return "The average is estimated by another method, so a gap from it does not single this patient out.";
  }
  return `This model is linear, and ${SAME_EFFECT}.`;
}

function verdict(model, effect, question) {
  const target = outcomeOf(model).quantity;
  if (effect.lower == null && effect.estimate === effectScale(model).none) {
    return `This model forecasts the same ${target} on both arms. That does not rule out an effect.`;
  }
  const expected = [`Their ${target} is expected to be `, change(model, effect, question), "."];
  if (effect.lower == null) return [expected, " This model cannot say how sure that is."];
  const mayTie = effect.expected_lower === 0 || effect.expected_upper === 0; // both arms may be at a bound
  const { direction, chance } = likelier(effect.expected_probability_positive, mayTie);
  if (isClear(model, effect))
    return [expected, ` The chance that it is ${direction} at all is `, chance, "."];
  const opening = outcomeOf(model).isChance ? "The probability that their" : "The chance that their expected";
  return [
    h("strong", "No clear effect for this patient. "),
    `${opening} ${target} is ${direction} ${onArm(model, question.treated)} is `,
    chance,
    ".",
  ];
}

// One patient's forecast under each arm, and the gap that a single visit could show.

const WHY_GAP_DIFFERS =
  "The forecasts average over unknown covariates, so their gap can differ a little from the effect.";

export function treatmentCard(model, patient, { panel }) {
  const content = panel((question) => sideBySide(model, patient, question));
  for (const event of ["horizon", "visits", "scenario"]) patient.addEventListener(event, content.refresh);
  return card(
    { title: "Treated beside control", about: "The forecast from the record, under each arm." },
    content,
  );
}

async function sideBySide(model, patient, question) {
  if (!patient.canBeForecast) return needsVisit();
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
