// The average effect, over all visits and at each time.

import { contrast, overTimeChart } from "../../charts/effects.js";
import { forestPlot } from "../../charts/forest.js";
import { averageEffect } from "../../clinic/effects.js";
import { treatmentGivenBy } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { startInWords } from "../../clinic/start.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, figures } from "../../widgets/cards.js";
import { notice, warnings } from "../../widgets/messages.js";
import {
  change,
  effectFigure,
  eitherWay,
  isClear,
  NO_AVERAGE,
  plausibleSizes,
  rateRatioFigure,
} from "./wording.js";

export function averageCard(model, question, average) {
  const { level } = question;
  const start = startInWords(model);
  const basis = `${format.count(average.n_rows, "visit")} of ${format.count(average.n_clusters, "patient")}`;
  const numbers = figures(
    effectFigure(model, "Effect", average, level),
    rateRatioFigure(model, "Rate ratio", average, level),
  );
  const verdict = isClear(model, average)
    ? [
        `On average, ${outcomeOf(model).subject} is `,
        change(model, average, question),
        `. The data fit anything ${plausibleSizes(model, average)}.`,
      ]
    : [h("strong", "No clear effect. "), eitherWay(model, question)];
  return card(
    { title: "Average effect", about: `Over ${basis}${start ? `, after ${start}` : ""}.` },
    h(
      "div.halves.centred",
      h("div.stack", h("p.verdict", verdict), numbers),
      forestPlot(model, {
        title: "The average effect and its interval",
        axisTitle: contrast(model, question),
        rows: [{ ...average, label: "All patients", isAverage: true }],
        level,
        compact: true,
      }),
    ),
    givenByGroup(model),
    warnings(average.warnings),
    h(
      "small",
      "The effect is the treatment's doing only if the arms were randomised, or if the covariates hold all ",
      "that decided who got which.",
    ),
  );
}

function givenByGroup(model) {
  const group = treatmentGivenBy(model);
  if (!group) return null;
  return h(
    "p",
    h("strong", `The treatment was given by ${group}, `),
    "as in a cluster-randomised or stepped-wedge trial. So the intervals count each ",
    `${group}, not each patient, as one piece of evidence.`,
  );
}

export function refusalCard(refusal) {
  return card(
    { title: "Average effect" },
    h("p.verdict", h("strong", `${NO_AVERAGE}. `), refusal),
    h("small", "Without it there are no subgroups, and nobody is ranked."),
  );
}

export async function overTimeCard(model, question, average) {
  const about =
    "The average effect among the visits at each time. Later times rest on the patients who stayed.";
  const content = await averageEffect(model, question, model.description.time).then(
    (answer) => [
      overTimeChart(model, answer.subgroups, question, average.estimate),
      warnings(answer.warnings.filter((warning) => !average.warnings.includes(warning))),
    ],
    (error) => notice("error", error.message),
  );
  return card({ title: "Effect over time", about }, content);
}
