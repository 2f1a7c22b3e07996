// What the treatment does: on average, for whom, and when.

import { forestPlot } from "../../charts/forest.js";
import { averageOrRefusal } from "../../clinic/effects.js";
import { effectFollowsFeatures, effectMayDiffer, methodOf } from "../../clinic/fit.js";
import { treatmentGivenBy } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { effectScale } from "../../clinic/scale.js";
import { startInWords } from "../../clinic/timeline.js";
import { hasVisitEffects, visitEffects } from "../../clinic/visits.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, empty, figures, loading, part, warnings } from "../../widgets/cards.js";
import { comparison } from "../comparison.js";
import { riskDifferenceCard } from "../event.js";
import { patientsCard } from "./patients.js";
import { subgroupsCard } from "./subgroups.js";
import { isParallel, visitsCard } from "./visits.js";
import {
  effectFigure,
  intervalGuide,
  NO_AVERAGE,
  NO_DIFFERENCES,
  patientsOnArms,
  rateRatioFigure,
  SAME_EFFECT,
  verdict,
} from "./wording.js";

export function effectsTab(model) {
  if (!model.description.treatment) {
    return h(
      "div.card",
      empty("This model has no treatment", "To compare arms, train a model and pick a treatment column."),
    );
  }
  const { menus, panel, subgroups } = comparison(model);
  const cards = (question) => effectCards(model, question, subgroups);
  return [
    h("div.row.spread", h("h2.subject", "Effects"), menus),
    panel(cards, loading("Estimating the effects…")),
    card({ title: "Which interval answers which question" }, intervalGuide(model)),
  ];
}

/** `forPrint`, the cards name no patient. */
export async function effectCards(model, question, subgroups, { forPrint = false } = {}) {
  const { average, refusal } = await averageOrRefusal(model, question);
  if (refusal) return refusalCard(refusal);
  const { heterogeneity } = average;
  const canSplit = heterogeneity && effectFollowsFeatures(model);
  const listsPatients = heterogeneity ? heterogeneity.detected : effectMayDiffer(model);
  const [bySubgroup, course] = await Promise.all([
    canSplit && subgroupsCard(model, question, average, subgroups, forPrint),
    hasVisitEffects(model, average) && visitEffects(model, question),
  ]);
  const overall = averageCard(model, question, average);
  const byVisit = course && visitsCard(model, question, average, course);
  return [
    isParallel(average) ? [byVisit, overall] : [overall, byVisit],
    riskDifferenceCard(model, question, average.risk_differences),
    differencesCard(model, question, heterogeneity),
    bySubgroup,
    !forPrint && listsPatients && patientsCard(model, question, average, course),
  ];
}

// The average effect over all visits.

function averageCard(model, question, average) {
  const { level } = question;
  const lacksFirst = average.findings.some(({ code }) => code === "first_visit_left_out");
  const start = lacksFirst ? "the first" : startInWords(model);
  const visits = start ? `all visits after ${start}` : "all visits";
  const numbers = figures(
    effectFigure(model, "Effect", average, level),
    rateRatioFigure(model, "Rate ratio", average, level),
    { label: "p-value", value: format.pValue(average.p_value), detail: "two-sided" },
  );
  return card(
    { title: "Average effect", about: `Over ${visits}. ${patientsOnArms(model, average, question)}.` },
    h(
      "div.halves.centred",
      h("div.stack", h("p.verdict", verdict(model, average, question, "on average")), numbers),
      forestPlot(model, {
        title: "The average effect and its interval",
        rows: [{ ...average, label: "All patients", isAverage: true }],
        question,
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

function refusalCard(refusal) {
  return card(
    { title: "Average effect" },
    h("p.verdict", h("strong", `${NO_AVERAGE}. `), refusal),
    h("small", "Without it there are no subgroups, and nobody is ranked."),
  );
}

// How much the effect differs between patients, and which features drive that.

const SMALLEST_SHARE = 0.005; // that rounds to 1%
const LINEAR =
  "A linear model lets neither a feature nor the time change the effect, so it has no subgroups.";
const LINEAR_ON_LINK =
  "A linear model lets a feature change the effect only through the baseline, so it has no subgroups.";
const ONLY_FEATURES =
  " That counts only differences that go with the features. Others show only where patients have " +
  "repeated visits on both arms.";

function differencesCard(model, { level }, heterogeneity) {
  const title = "Differences between patients";
  if (!heterogeneity) return card({ title }, h("p", whyUnknown(model)));
  const { sd, lower, upper, detected } = heterogeneity;
  const { spreadWriter, short, long } = effectScale(model);
  const spread = spreadWriter(heterogeneity);
  const { baseline } = outcomeOf(model);
  const limitation = !effectFollowsFeatures(model) && h("small", baseline ? LINEAR_ON_LINK : LINEAR);
  if (!detected) {
    return card(
      { title },
      h(
        "p.verdict",
        h("strong", `${NO_DIFFERENCES}. `),
        "The average is the best guide for each, so nobody is ranked.",
      ),
      h(
        "small",
        `That does not prove that there are none. At the ${format.percent(level)} level, the data allow `,
        `patients' expected effects a standard deviation of up to ${spread(upper)}${long}.`,
        !methodOf(model).learnsOwnResponse && !baseline && ONLY_FEATURES,
      ),
      limitation,
    );
  }
  const summary = h(
    "p.verdict",
    h("strong", "The effect differs between patients. "),
    `A patient's expected effect is typically ${spread(sd)}${long} away from the average.`,
    baseline && ` That includes what follows from each one's ${baseline}.`,
  );
  const figure = {
    label: "Standard deviation of the expected effect",
    value: spread(sd) + short,
    detail: `${format.interval(level)} ${format.range(lower, upper, spread)}`,
  };
  return card(
    { title },
    h("div.halves", h("div.stack", summary, figures(figure)), drivers(model, heterogeneity)),
    limitation,
  );
}

function drivers(model, { features, unexplained_share }) {
  const title = "What the differences go with";
  if (features.length === 0) return part(title, h("p", withoutFeatures(model, unexplained_share)));
  const shares = [
    ...features.map(({ feature, share }) => [format.label(model, feature), share]),
    ["Seen only in a patient's own visits", unexplained_share],
  ].filter(([, share]) => share >= SMALLEST_SHARE);
  const row = ([name, share]) =>
    h("li", h("span", name), h("progress", { value: share, "aria-hidden": "true" }), format.percent(share));
  return part(
    title,
    h("ul.shares", shares.map(row)),
    h("small", "Shares of their variance. A feature may mark who responds without being the cause."),
  );
}

function withoutFeatures(model, unexplainedShare) {
  if (unexplainedShare < SMALLEST_SHARE) return "No single feature stands out.";
  const lesson = outcomeOf(model).baseline
    ? "which show their own level and any response of their own"
    : "so it takes visits on both arms to tell how a patient responds";
  return (
    `The model ties them to no feature. ${format.percent(unexplainedShare)} of their variance is seen ` +
    `only in a patient's own visits, ${lesson}.`
  );
}

function whyUnknown(model) {
  const { algorithm, mean, learnsOwnResponse } = methodOf(model);
  const because = (reason, remedy = "To find out, train a model with the default settings.") =>
    `This model cannot tell whether patients differ, because ${reason}. ` +
    `So it has no subgroups and ranks nobody. ${remedy}`;
  if (algorithm === "gradient") return because("it was fitted by the gradient algorithm");
  if (mean === "constant") return because("its mean is constant");
  if (mean === "linear" && !learnsOwnResponse) {
    return because(`it is linear, and ${SAME_EFFECT} at all times`);
  }
  return because("it has no model of the effect", "To find out, retrain it under Versions.");
}
