// What the treatment is expected to do for one patient, beside what it does on average.

import { contrast } from "../../charts/effects.js";
import { forestPlot } from "../../charts/forest.js";
import { armName } from "../../clinic/arms.js";
import { averageEffect, currentEffects } from "../../clinic/effects.js";
import { lastRow } from "../../clinic/start.js";
import { timelineOf } from "../../clinic/timeline.js";
import { inOwnTerms } from "../../clinic/warnings.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, figures } from "../../widgets/cards.js";
import { warnings } from "../../widgets/messages.js";
import * as wording from "../effects/wording.js";

export function expectedEffectCard(model, patient, { menus, panel }) {
  const content = panel((question) =>
    patient.history.length > 0
      ? besideAverage(model, patient, question)
      : h("p.muted", "This needs at least one visit."),
  );
  patient.addEventListener("visits", content.refresh);
  const guide = h(
    "details.aside",
    h("summary", "Which interval answers which question"),
    wording.intervalGuide(),
  );
  return card({ title: "Expected effect", tools: menus }, content, guide);
}

async function besideAverage(model, patient, question) {
  const [own, { average, refusal }] = await Promise.all([
    currentEffects(model, [lastRow(model, patient.rows)], question),
    // The average is refused for an arm with too few patients, while a patient's effect is not.
    averageEffect(model, question).then(
      (average) => ({ average }),
      (error) => ({ refusal: `There is no average effect. ${error.message}` }),
    ),
  ]);
  const [effect] = own.effects;
  const { level } = question;
  const { time } = model.description;
  const when = time ? timelineOf(model).label(effect.row[time]) : "the last visit";
  const numbers = figures(
    wording.effectFigure(model, `This patient, at ${when}`, effect, level),
    average && wording.effectFigure(model, "Average of all patients", average, level),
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
    average?.heterogeneity?.detected === false &&
      `${wording.NO_DIFFERENCES}, so a gap from the average does not single this patient out.`,
  ].filter(Boolean);
  return [
    h(
      "div.halves.centred",
      h("div.stack", numbers, h("p", verdict(model, effect, question), " ", remarks.join(" "))),
      plot,
    ),
    warnings([...inOwnTerms(own.warnings, "visits", () => when), ...(average?.warnings ?? [refusal])]),
  ];
}

function verdict(model, effect, question) {
  const target = format.targetLabel(model);
  const expected = [
    `Their ${target} is expected to be `,
    wording.change(model, effect.estimate, question),
    ".",
  ];
  if (effect.lower == null) return [expected, " This model cannot say how sure that is."];
  const { direction, chance } = wording.likelier(effect.expected_probability_positive);
  if (wording.isClear(model, effect))
    return [expected, ` The chance that it is ${direction} at all is `, chance, "."];
  return [
    h("strong", "No clear effect for this patient. "),
    `The chance that their expected ${target} is ${direction} on ${armName(model, question.treated)} is `,
    chance,
    ".",
  ];
}
