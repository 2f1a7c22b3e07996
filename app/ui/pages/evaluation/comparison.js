// Two versions side by side, on visits that neither trained on.

import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, part } from "../../widgets/cards.js";
import { menuField } from "../../widgets/controls.js";
import { numeric, table } from "../../widgets/tables.js";
import { scoreText } from "../model/validation.js";
import { hasRisks, RISK_MEASURES, riskTitle, scoringOf } from "./scores.js";
import { remarks, scoredVisits } from "./source.js";

const ON_A_FILE = {
  title: "Compare them on a file",
  about: "Drop a table of other patients' visits, with this model's columns. Nothing is stored.",
};

/** At first the active version and the newest other. The `waiting` one's own comparison is shown already. */
export function comparisonOfVersions(model, waiting) {
  const ready = model.versions.filter(({ status }) => status === "ready").map(({ version }) => version);
  if (ready.length < 2) return null;
  const pair = [model.active_version, ready.findLast((version) => version !== model.active_version)];
  pair.sort((a, b) => b - a);

  const menu = (label, side) => {
    const choose = (version) => {
      if (version === pair[1 - side]) pair.reverse();
      pair[side] = version;
      whole.refresh();
    };
    const name = (version) => `Version ${version}${version === model.active_version ? " (active)" : ""}`;
    return menuField(label, { items: ready, chosen: pair[side], name, choose });
  };

  const whole = scoredVisits(model, ON_A_FILE, async ({ evaluate, file }) => {
    const answer = await evaluate(model, { versions: pair.toReversed() });
    const newer = model.versions.find(({ version }) => version === Math.max(...pair));
    const isOfPair =
      !file && newer.version !== waiting?.version && newer.comparison?.[0]?.against === Math.min(...pair);
    const stored = isOfPair && trainingComparison(model, newer);
    const nothing = file
      ? "This file has no later visit of a patient that is new to both versions."
      : "No later visit of a patient has been posted since both versions were trained.";
    return card(
      {
        title: "Side by side",
        about: `Forecasts of ${format.targetLabel(model)}, at visits that neither version trained on.`,
        tools: h("div.row.inline.controls", menu("Compare", 0), menu("with", 1)),
      },
      remarks(answer),
      answer.difference ? sideBySide(model, answer) : h("p.muted", nothing),
      risksSideBySide(model, answer.versions.toReversed()),
      stored && part(`When version ${newer.version} was trained`, stored),
    );
  });
  return whole;
}

function sideBySide(model, { versions, difference, level }) {
  const { measures, error, coverage, biasTexts, explanation } = scoringOf(model);
  const [{ n, n_clusters, last_value }] = versions;
  const bias = { name: "Bias", of: (scores) => biasTexts(scores)[0], write: String };
  const lastValue = (measure) => scoreText(measure, last_value);
  const columns = [
    { title: format.size(n_clusters, n), cell: ({ name }) => name },
    ...versions.toReversed().map(scoresColumn),
    numeric("Last value", lastValue, { minor: true }),
  ];
  const measure = difference.score === "mae" ? error : measures[0];
  return [
    differenceInWords(measure, difference, level),
    table("Scores of both versions", columns, [...measures, bias, coverage].filter(Boolean)),
    h("small", explanation),
  ];
}

const scoresColumn = (scores) =>
  numeric(`Version ${scores.version}`, (measure) => scoreText(measure, scores));

/** Signed numbers as "6% worse", "6% to 14% worse" or "3% better to 5% worse". */
function inWords(values, write, [below, above]) {
  const words = values.map((value) => (value > 0 ? above : below));
  const part = (value, index) =>
    write(Math.abs(value)) + (words[index] === words[index + 1] ? "" : ` ${words[index]}`);
  return (words[1] === below ? values.toReversed() : values).map(part).join(" to ");
}

function differenceInWords({ name }, { version, against, estimate, lower, upper }, level) {
  const verdict =
    upper < 0 || lower > 0
      ? `Version ${version} forecasts ${upper < 0 ? "better" : "worse"} than version ${against}.`
      : "These visits do not show which is better.";
  const gap = (...values) =>
    inWords(values, format.estimateAmong([estimate, lower, upper]), ["lower", "higher"]);
  const limits = lower == null ? "in one patient alone" : `${format.interval(level)}: ${gap(lower, upper)}`;
  const size = `Version ${version}'s ${name.toLowerCase()} is ${gap(estimate)} (${limits}).`;
  return h("p.verdict", h("strong", verdict), " ", estimate === 0 ? "They score the same." : size);
}

function risksSideBySide(model, versions) {
  if (!versions.every(hasRisks)) return null;
  const [title, [{ n_events }]] = [riskTitle(model, versions[0]), versions];
  const columns = [
    { title: format.count(n_events, "event"), cell: ({ name }) => name },
    ...versions.map(scoresColumn),
  ];
  const hint = "A lower Brier score and a higher AUC are better. With few events, a gap may be chance.";
  return part(title, table(title, columns, RISK_MEASURES), h("small", hint));
}

// The comparison that the service made at the end of a retrain.

const CLEARLY_WORSE = 0.05; // the service's rule, for the lower limit of the excess loss
const ANSWERS = { forecasts: "forecasts", predictions: "predictions", new_clusters: "first predictions" };

const judged = (model, { answers, marker }) => `${ANSWERS[answers]} of ${format.label(model, marker)}`;
const excess = (...shares) => inWords(shares, format.percent, ["better", "worse"]);

/** Null unless the version was clearly worse than the one that was active. */
export function whyWorse(model, { version, comparison }) {
  const worse = comparison?.filter(({ lower }) => lower > CLEARLY_WORSE) ?? [];
  if (worse.length === 0) return null;
  const scores = format.list(worse.map((one) => `its ${judged(model, one)} scored ${excess(one.estimate)}`));
  return `Version ${version} was clearly worse than version ${worse[0].against}: ${scores}.`;
}

export function trainingComparison(model, { version, comparison }) {
  if (!comparison?.length) return null;
  const limits = ({ lower, upper }) => h("small", excess(lower, upper));
  const columns = [
    { title: "Scored", cell: (one) => format.capital(judged(model, one)) },
    numeric("Visits", ({ n }) => format.whole(n), { minor: true }),
    numeric(`Version ${version}`, ({ loss }) => format.estimate(loss), { minor: true }),
    numeric(`Version ${comparison[0].against}`, (one) => format.estimate(one.active_loss), { minor: true }),
    numeric(`Version ${version} was (95% interval)`, (one) => [
      h("strong", excess(one.estimate)),
      limits(one),
    ]),
  ];
  const hint =
    "The score (CRPS) judges an answer with its spread, on visits that were new to it. Lower is better. " +
    "A prediction knows its visit's covariates, and a first prediction has no earlier visit to go by.";
  return [table("Comparison at training", columns, comparison), h("small", hint)];
}
