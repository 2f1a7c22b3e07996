// How the active version has done since its training, or does on another hospital's table.

import { chanceCalibrationChart } from "../../charts/diagnostics.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, empty, figures, notice, part } from "../../widgets/cards.js";
import { calibrationInWords, scoreInWords, scoreText } from "../model/validation.js";
import { faultsOf, hasRisks, RISK_MEASURES, riskTitle, scoringOf } from "./scores.js";
import { remarks, scoredVisits } from "./source.js";
import { breakdown, columnCard, columnsToSplitBy, splitOf } from "./subgroups.js";

const ON_A_FILE = {
  title: "Validate on a file",
  about: "Drop another hospital's table here, with each patient's whole history. Nothing is stored.",
};
const MOST_NAMED = 3; // of one column's faulty subgroups
const FEW_VISITS = 50;
const ONE_SIDED = 0.8; // of the mean absolute error. A skewed target's own bias is less

export function evaluationTab(model) {
  return scoredVisits(model, ON_A_FILE, async (source) => {
    const { time } = model.description;
    const ask = (by) => source.evaluate(model, { versions: [model.active_version], by });
    const answer = await ask(time);
    const [scores] = answer.versions;
    if (scores.n === 0) return [remarks(answer), nothingYet(model, source.file), riskCard(model, scores)];

    const columns = await columnsToSplitBy(model, source);
    const split = async (by) => splitOf(model, by, (await ask(by)).versions[0]);
    const overTime = time && splitOf(model, time, scores);
    // One site's wrong unit can hide in the whole, so the verdict looks at the sites without being asked.
    // If that fails, their own card asks again, and says why.
    const [first] = columns;
    const bySite = first?.isSite && (await split(first.name).catch(() => null));
    return [
      headline(model, answer, [overTime, bySite].filter(Boolean), source.file),
      overTime && card({ title: "Over time" }, breakdown(model, overTime)),
      first && columnCard(model, columns, (by) => (by === first.name && bySite) || split(by)),
      riskCard(model, scores),
    ];
  });
}

function nothingYet(model, file) {
  const title = file
    ? "This file has no visit to score"
    : `No visit to score since version ${model.active_version} was trained`;
  const rule = `A patient's first ${format.targetLabel(model)} is not scored. Each later one is.`;
  return h("div.card", empty(title, rule, !file && " Add visits on a patient's page, or through the API."));
}

function headline(model, answer, splits, file) {
  const [scores] = answer.versions;
  const { measures, error, coverage, biasTexts, explanation } = scoringOf(model);
  const [[bias, limits], bins] = [biasTexts(scores), scores.forecast_calibration];
  const lastValue = (measure) => measure === error && `last value: ${scoreText(error, scores.last_value)}`;
  const figure = (one) => ({ label: one.name, value: scoreText(one, scores), detail: lastValue(one) });
  const patients = `of ${format.count(scores.n_clusters, "patient")}`;
  const numbers = [
    figures(
      { label: "Visits", value: format.whole(scores.n), detail: patients },
      ...measures.map(figure),
      { label: "Bias", value: bias, detail: limits && `95% interval ${limits}` },
      coverage && {
        ...figure(coverage),
        detail: outcomeOf(model).hasTies && "a higher share is normal here",
      },
    ),
    h(
      "p",
      scoreInWords({ subject: "Its errors are", ...error }, scores, {
        "the last value's": scores.last_value,
      }),
    ),
    h(
      "small",
      explanation,
      " It is called clear only if chance cannot explain it, and it is large beside the error.",
    ),
  ];
  const hint = h("small", calibrationInWords(outcomeOf(model), bins));
  return card(
    {
      title: `Version ${scores.version} ${file ? "on this file" : "since its training"}`,
      about: `Each visit's ${format.targetLabel(model)} is forecast from that patient's earlier visits alone.`,
    },
    verdict(model, answer, splits),
    remarks(answer),
    bins
      ? h("div.halves", h("div.stack", numbers), part("Calibration", chanceCalibrationChart(bins), hint))
      : numbers,
  );
}

function verdict(model, { versions: [scores], findings }, splits) {
  const named = ({ place, faults }) => h("p", h("strong", `${place}: `), faults.text);
  const faultsIn = (subgroups) => {
    const faulty = subgroups.filter(({ faults }) => faults.text);
    const more = faulty.length - MOST_NAMED;
    return [
      faulty.slice(0, MOST_NAMED).map(named),
      more > 0 ? h("p", `And ${more} more, marked below.`) : [],
    ];
  };
  const divided = splits.filter(({ subgroups }) => subgroups.length > 1);
  const whole = [{ place: "Overall", faults: faultsOf(model, scores) }];
  // Later forecasts follow a patient's own values, and so hide a unit that was wrong from the start.
  const first = scores.first_visits;
  if (Math.abs(first.bias) > ONE_SIDED * first.mae)
    whole.push({ place: "First visits", faults: faultsOf(model, first, first, 2) });
  const found = [whole, ...divided.map(({ subgroups }) => subgroups)].map(faultsIn).flat(2);
  if (found.length > 0) {
    const advice =
      "First check these visits for a changed unit, assay or code for a missing value. " +
      "If they are right, the model does not suit them, and needs training on visits like these.";
    return notice("error", h("strong.verdict", "The forecasts are off."), found, h("p", advice));
  }
  // Forecasts follow a patient's own values, so values that are all in the wrong unit can score well.
  if (findings.some(({ code }) => ["extreme_visit", "impossible_visit"].includes(code)))
    return notice("error", h("strong.verdict", "Check the values before you trust these scores."));
  if (scores.n < FEW_VISITS)
    return h("p.verdict", "So few visits would show only a gross fault. These show none.");
  const looked = ["overall", ...divided.map(({ title }) => `by ${title}`)].join(" or ");
  return notice(
    "success",
    `No clear bias${scores.coverage == null ? "" : " or lack of coverage"}, ${looked}.`,
  );
}

function riskCard(model, scores) {
  if (!hasRisks(scores)) return null;
  const { n_events, calibration: bins } = scores;
  const total = (of) => bins.reduce((sum, bin) => sum + bin.n * of(bin), 0);
  const mean = (name) => format.finePercent(total((bin) => bin[name]) / total(() => 1));
  const numbers = figures(
    { label: "Events", value: format.whole(n_events) },
    ...RISK_MEASURES.map((one) => ({ label: one.name, value: scoreText(one, scores), detail: one.better })),
    { label: "Predicted", value: mean("predicted"), detail: `observed: ${mean("observed")}` },
  );
  const hint = h("small", calibrationInWords({ isChance: true }, bins));
  return card(
    { title: riskTitle(model, scores), about: "From each visit, given what was known by then." },
    h("div.halves", h("div", numbers), part("Calibration", chanceCalibrationChart(bins), hint)),
  );
}
