// The model report: one document to print and file. Most of its cards are those of the other tabs.

import * as api from "../api.js";
import { forestPlot } from "../charts/forest.js";
import { armName, onArm } from "../clinic/arms.js";
import { averageOrRefusal } from "../clinic/effects.js";
import { warningsOf } from "../clinic/findings.js";
import { activeVersion, parametersOf } from "../clinic/fit.js";
import { groupsOf } from "../clinic/groups.js";
import { outcomeOf } from "../clinic/outcome.js";
import { effectScale, isLog } from "../clinic/scale.js";
import { startInWords, timelineOf } from "../clinic/timeline.js";
import { hasVisitEffects, visitEffects } from "../clinic/visits.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { card, facts, loading, warnings } from "../widgets/cards.js";
import { actionButton } from "../widgets/controls.js";
import { region } from "../widgets/region.js";
import { chooseArms, comparison, hasArms } from "./comparison.js";
import { effectCards } from "./effects/page.js";
import { visitsCard } from "./effects/visits.js";
import { riskValidationCard } from "./event.js";
import { groupCard } from "./groups.js";
import { choicesCard, estimateCards } from "./model/fit.js";
import { readingsCard } from "./model/overview.js";
import { forecastValidationCard, validationCard } from "./model/validation.js";

const POLL_INTERVAL = 100; // milliseconds

export function reportTab(model) {
  // The style sheet prints this at the foot of every page.
  const footer = `${model.name}, version ${model.active_version}`;
  document.documentElement.style.setProperty("--report-footer", JSON.stringify(footer));

  const { menus, question, follow, subgroups } = comparison(model);
  const write = async (asked) => report(model, await api.summary(model, asked.level), asked, subgroups);
  const content = follow(write, loading("Writing the report…"));
  const feedback = h("div.feedback");
  const button = actionButton("button.primary", "Print", feedback, () => {
    if (model.description.treatment && !hasArms(question)) {
      throw new Error("Choose the treated arm and the control first, or the report would have no effects.");
    }
    return printWhenComplete(content);
  });
  const about = "To keep it as a file, choose “Save as PDF” in the print dialog.";
  return [
    h("div.row.spread.screen-only", menus, h("div.row", h("p.muted", about), button)),
    feedback,
    h("article.report", { "aria-label": "Model report" }, content),
  ];
}

async function printWhenComplete(content) {
  while (content.isConnected && content.matches("[aria-busy=true], :has([aria-busy=true])")) {
    await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL));
  }
  if (content.querySelector("[role=alert]")) {
    throw new Error("A part of the report could not be loaded. Reload the page before you print it.");
  }
  if (content.isConnected) print();
}

function report(model, summary, question, subgroups) {
  const { level } = question;
  const chapters = [
    ["Data", dataCard(model, summary, question), readingsCard(model, summary.data.n_group_levels)],
    model.description.treatment && ["Treatment effects", effectsChapter(model, question, subgroups)],
    [
      "Method",
      methodCard(model, summary),
      choicesCard(model),
      estimateCards(model, summary),
      groupsOf(model).map((column) => groupCard(model, column)),
    ],
    [
      "Validation and calibration",
      riskValidationCard(model, { forPrint: true }),
      forecastValidationCard(model, { forPrint: true, level }),
      validationCard(model, level),
    ],
    ["Warnings and limits", warningsCard(model), limitsCard(model)],
  ];
  const chapter = ([title, ...content], index) =>
    h("section.stack.chapter", h("h2", `${index + 1}. ${title}`), content);
  return [heading(model), chapters.filter(Boolean).map(chapter)];
}

function heading(model) {
  const nWarnings = model.findings.length;
  return h(
    "header.stack",
    h("div.title", h("h1", `Model report: ${model.name}`), model.note && h("p.muted", model.note)),
    facts(
      ["Version", model.active_version],
      ["Trained", format.timestamp(activeVersion(model).finished_at)],
      ["Report made", format.timestamp(new Date().toISOString())],
      ["Warnings from training", nWarnings > 0 ? `${nWarnings}, in the last section` : "None"],
    ),
  );
}

// What a model was trained on, and how.

const BOOSTED =
  "A gradient boosted mixed model (Prevett, Hui, Tho, Welsh and Westveld, arXiv 2511.00217), fitted by " +
  "GBMixed. Its mean and its variances may each depend on the covariates. Each patient has random effects, " +
  "which are estimated from their own visits.";

function dataCard(model, { data }, { control }) {
  const { treatment } = model.description;
  const target = [format.targetLabel(model), ...outcomeOf(model).modelledAs].filter(Boolean).join(", ");
  const trainedOn = format.size(data.n_clusters, data.n_rows);
  const onRecord = format.size(model.n_clusters, model.n_observations);
  const start = startInWords(model);
  return card(
    { title: "Training data" },
    facts(
      ["Target", target],
      ["Trained on", trainedOn],
      onRecord !== trainedOn && ["Now on record", onRecord],
      data.n_censored > 0 && ["Censored", format.count(data.n_censored, "visit")],
      model.follow_up && ["Usual gap", gapInWords(model)],
      treatment && ["Arms", armsInWords(model, control)],
      start && ["Treatment starts after", start],
    ),
  );
}

function gapInWords(model) {
  return timelineOf(model).duration(format.roundedSpan(model.follow_up.usual_gap));
}

function armsInWords(model, control) {
  const isMarked = (arm) => arm === control && arm.toLowerCase() !== "control";
  return model.arms.map((arm) => armName(model, arm) + (isMarked(arm) ? " (control)" : "")).join(", ");
}

function methodCard(model, { log_likelihood, aic }) {
  const { distribution, linearModel } = outcomeOf(model);
  const onScale = isLog(model) ? ", on the log scale" : "";
  const isLinear = parametersOf(model).variant === "lmm";
  return card(
    { title: "The model" },
    h("p", isLinear ? `A ${linearModel}, fitted by GBMixed by maximum likelihood.` : BOOSTED),
    h("p", parametersInWords(model)),
    facts(
      ["Distribution", distribution],
      [`Log-likelihood${onScale}`, format.estimate(log_likelihood)],
      aic !== null && [`AIC${onScale}`, format.estimate(aic)],
    ),
  );
}

function parametersInWords(model) {
  const given = Object.entries(parametersOf(model));
  const written = given.map(([name, value]) => `${name} = ${JSON.stringify(value)}`);
  if (written.length === 0) return "Every parameter had its default.";
  return `It was given ${format.list(written)}. The other parameters had their defaults.`;
}

// The report's treatment effects: those of the Effects tab, without the list of patients.

function effectsChapter(model, question, subgroups) {
  if (!hasArms(question)) return chooseArms();
  return region(async () => {
    const [ofPair, ofOthers] = await Promise.all([
      effectCards(model, question, subgroups, { forPrint: true }),
      model.arms.length > 2 && otherArmsCards(model, question),
    ]);
    const pair = `${armName(model, question.treated)} with ${armName(model, question.control)}`;
    return [
      ofOthers && h("p", `This section first compares ${pair}, and then the other arms.`),
      ofPair,
      ofOthers,
    ];
  });
}

/** The other cards are for one pair of arms, so these keep the rest from going unreported. */
async function otherArmsCards(model, { control, treated, level }) {
  async function againstControl(arm) {
    const question = { control, treated: arm, level };
    const { average, refusal } = await averageOrRefusal(model, question);
    const course =
      arm !== treated && hasVisitEffects(model, average) && (await visitEffects(model, question));
    const label = armName(model, arm);
    return {
      row: average && { ...average, label, detail: format.count(average.n_treated, "patient") },
      cautions: average?.warnings ?? refusal,
      byVisit: course && visitsCard(model, question, average, course, `Effect of ${label} at each visit`),
    };
  }

  const answers = await Promise.all(model.arms.filter((arm) => arm !== control).map(againstControl));
  const rows = answers.map(({ row }) => row).filter(Boolean);
  const title = "Each arm against the control";
  const axisTitle = effectScale(model).contrast(outcomeOf(model).title, "on each arm", onArm(model, control));
  const about = "Over all visits. Each interval stands alone, with no allowance for there being several.";
  return [
    answers.map(({ byVisit }) => byVisit),
    card(
      { title, about },
      rows.length > 0 && forestPlot(model, { title, axisTitle, rows, question: { level } }),
      warnings(answers.flatMap(({ cautions }) => cautions)),
    ),
  ];
}

// What a reader of the report must know before relying on the model.

function warningsCard(model) {
  const shown = warnings(warningsOf(model));
  return card({ title: "Warnings from training" }, shown || h("p", "None."));
}

function limitsCard(model) {
  const { time, treatment } = model.description;
  const limits = [
    "This is research software, not a medical device.",
    model.validation &&
      "The validation is internal: it held back a part of the training data, and any choices of the fit " +
        "were made on the same folds. So it is a little optimistic, and says nothing of other populations.",
    "A forecast is for a patient who is still being seen. It says nothing of those who die or drop out " +
      "first, and it takes their covariates to go on as they have.",
    time ? followUpInWords(model) : "The model has no time, so it cannot follow a trend.",
    treatment &&
      "An effect is causal only if the arms were randomised, or the covariates hold all that decided them. " +
        "No covariate may be a consequence of the treatment, no effect may carry over from another arm, " +
        "and drop-out must not depend on the unseen outcome. The data cannot confirm any of this.",
    treatment && "The effects are averaged over the visits that were on record when the report was made.",
    groupsOf(model).length > 0 &&
      "Differences between groups are adjusted only for the model's covariates, and do not measure quality.",
  ];
  const item = (text) => h("li", text);
  return card({ title: "Limits" }, h("ul.limits", limits.filter(Boolean).map(item)));
}

function followUpInWords(model) {
  const { label, end } = timelineOf(model);
  const until = model.follow_up?.well_followed_until;
  const thinning = until != null && until !== end ? `Few patients were seen after ${label(until)}. ` : "";
  return `${thinning}The training data end at ${label(end)}, and a later forecast is an extrapolation.`;
}
