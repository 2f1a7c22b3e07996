// What the treatment is expected to do for one patient, beside what it does on average.

import { contrast } from "../../charts/effects.js";
import { forestPlot } from "../../charts/forest.js";
import { onArm } from "../../clinic/arms.js";
import { averageOrRefusal, currentEffects } from "../../clinic/effects.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { effectScale } from "../../clinic/scale.js";
import { timelineOf } from "../../clinic/timeline.js";
import { renameRows } from "../../clinic/warnings.js";
import { h } from "../../dom.js";
import { card, figures } from "../../widgets/cards.js";
import { needsVisit, warnings } from "../../widgets/messages.js";
import * as wording from "../effects/wording.js";

export function expectedEffectCard(model, patient, { menus, panel }) {
  const content = panel((question) =>
    patient.history.length > 0 ? besideAverage(model, patient, question) : needsVisit(),
  );
  patient.addEventListener("visits", content.refresh);
  const guide = h(
    "details.aside",
    h("summary", "Which interval answers which question"),
    wording.intervalGuide(model),
  );
  return card({ title: "Expected effect", tools: menus }, content, guide);
}

async function besideAverage(model, patient, question) {
  const [own, { average, refusal }] = await Promise.all([
    currentEffects(model, [{ id: patient.id, row: patient.latestValues }], question),
    averageOrRefusal(model, question),
  ]);
  const [effect] = own.effects;
  const { level } = question;
  const { time } = model.description;
  const when = time ? timelineOf(model).label(effect.row[time]) : "the next visit";
  const numbers = figures(
    wording.effectFigure(model, `This patient, at ${when}`, effect, level),
    average && wording.effectFigure(model, "Average of all patients", average, level),
    wording.rateRatioFigure(model, "This patient's rate ratio", effect, level),
  );
  const overall = average ? [{ ...average, label: "Average", isAverage: true }] : [];
  const plot = forestPlot(model, {
    title: "This patient beside the average",
    axisTitle: contrast(model, question),
    rows: [{ ...effect, label: "This patient" }, ...overall],
    level,
    compact: true,
  });
  const remarks = [
    effect.isMoved && `The last visit precedes treatment, so the effect is shown for ${when}.`,
    average && againstAverage(effect, average),
  ].filter(Boolean);
  const visit = time ? `this patient's visit at ${when}` : "this patient's next visit";
  const ofAverage = average?.warnings ?? [`${wording.NO_AVERAGE}. ${refusal}`];
  return [
    h(
      "div.halves.centred",
      h("div.stack", numbers, h("p", verdict(model, effect, question), " ", remarks.join(" "))),
      plot,
    ),
    warnings([...renameRows(own.warnings, "visits", () => visit), ...ofAverage]),
  ];
}

/** A caution, unless the data show that patients differ. */
function againstAverage(effect, { heterogeneity }) {
  if (heterogeneity?.detected) return null;
  if (heterogeneity) {
    return `${wording.NO_DIFFERENCES}, so a gap from the average does not single this patient out.`;
  }
  if (effect.lower == null) {
    return "The average is estimated by another method, so a gap from it does not single this patient out.";
  }
  return `This model is linear, and ${wording.SAME_EFFECT}.`;
}

function verdict(model, effect, question) {
  const target = outcomeOf(model).quantity;
  if (effect.lower == null && effect.estimate === effectScale(model).none) {
    return `This model forecasts the same ${target} on both arms. That does not rule out an effect.`;
  }
  const expected = [`Their ${target} is expected to be `, wording.change(model, effect, question), "."];
  if (effect.lower == null) return [expected, " This model cannot say how sure that is."];
  const mayTie = effect.expected_lower === 0 || effect.expected_upper === 0; // both arms may be at a bound
  const { direction, chance } = wording.likelier(effect.expected_probability_positive, mayTie);
  if (wording.isClear(model, effect))
    return [expected, ` The chance that it is ${direction} at all is `, chance, "."];
  const opening = outcomeOf(model).isChance ? "The probability that their" : "The chance that their expected";
  return [
    h("strong", "No clear effect for this patient. "),
    `${opening} ${target} is ${direction} ${onArm(model, question.treated)} is `,
    chance,
    ".",
  ];
}
