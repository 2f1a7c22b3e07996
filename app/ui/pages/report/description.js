// What a model was trained on, and how.

import { armName, defaultArms } from "../../clinic/arms.js";
import { parametersOf } from "../../clinic/method.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { isLog } from "../../clinic/scale.js";
import { startInWords } from "../../clinic/start.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, facts } from "../../widgets/cards.js";

const BOOSTED =
  "A gradient boosted mixed model (Prevett, Hui, Tho, Welsh and Westveld, arXiv 2511.00217), fitted by " +
  "GBMixed. Its mean and its variances may each depend on the covariates. Each patient has random effects, " +
  "which are estimated from their own visits.";

export function dataCard(model, { data }) {
  const { treatment } = model.description;
  const target = [format.targetLabel(model), ...outcomeOf(model).modelledAs].filter(Boolean).join(", ");
  const size = (patients, visits) => `${format.count(patients, "patient")}, ${format.count(visits, "visit")}`;
  const trainedOn = size(data.n_clusters, data.n_rows);
  const onRecord = size(model.n_clusters, model.n_observations);
  const start = startInWords(model);
  return card(
    { title: "Training data" },
    facts(
      ["Target", target],
      ["Trained on", trainedOn],
      onRecord !== trainedOn && ["Now on record", onRecord],
      data.n_censored > 0 && ["Censored", format.count(data.n_censored, "visit")],
      model.follow_up && ["Usual gap", gapInWords(model)],
      treatment && ["Arms", armsInWords(model)],
      start && ["Treatment starts after", start],
    ),
  );
}

function gapInWords(model) {
  return timelineOf(model).duration(format.roundedSpan(model.follow_up.usual_gap));
}

function armsInWords(model) {
  const { control } = defaultArms(model);
  const isMarked = (arm) => arm === control && arm.toLowerCase() !== "control";
  return model.arms.map((arm) => armName(model, arm) + (isMarked(arm) ? " (control)" : "")).join(", ");
}

export function methodCard(model, { log_likelihood, aic }) {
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
