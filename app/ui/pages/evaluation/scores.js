// How to read an evaluation's scores, and which of them are too far out to be chance.

import { LEVEL } from "../../api.js";
import { absoluteError, INTERVAL_SCORE } from "../../clinic/families/scores.js";
import { eventName } from "../../clinic/markers.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { difference, isLog } from "../../clinic/scale.js";
import { timelineOf } from "../../clinic/timeline.js";
import * as format from "../../format.js";
import { explained } from "../model/validation.js";

/**
 * The family's `measures`, but in the user's units even under the log transform. The `error` is the first
 * that the last value has too. `coverage` is null for a chance. `bias` reads as `{ estimate, lower, upper }`.
 */
export function scoringOf(model) {
  const { forecastScores, effectUnit, isChance } = outcomeOf(model);
  const measures = isLog(model) ? [absoluteError(format.targetLabel(model)), INTERVAL_SCORE] : forecastScores;
  const { fromModelled, writer, short } = difference(effectUnit);
  const inUnit = (value) => (value == null ? null : fromModelled(value));
  const bias = ({ bias, bias_lower, bias_upper }) => ({
    estimate: inUnit(bias),
    lower: inUnit(bias_lower),
    upper: inUnit(bias_upper),
  });
  const name = `Inside the ${format.interval(LEVEL)}`;
  return {
    measures,
    error: measures.find(({ of }) => of({ mae: 1, mse: 1 })),
    coverage: isChance ? null : { name, of: ({ coverage }) => coverage, write: format.percent },
    bias,
    unit: short,
    explanation: `${explained(measures)} The bias is the mean of forecast less value.`,
    /** The estimate, and its limits if there are any. */
    biasTexts(scores) {
      const { estimate, lower, upper } = bias(scores);
      const write = writer(bias(scores));
      return [write(estimate) + short, lower != null && format.range(lower, upper, write)];
    },
  };
}

const FALSE_ALARMS = 0.05; // at most, among the subgroups that are looked at together
const SMALL_BIAS = 0.2; // of the mean absolute error. Enough visits would show any bias to differ from 0
const SMALL_SHORTFALL = 0.05; // of coverage, likewise

/** Whether the `bias` and the `coverage` are clearly wrong, and a `text` if so. Of one of `nLooks` parts. */
export function faultsOf(model, scores, whole = scores, nLooks = 1) {
  const evidence = Math.log(nLooks / FALSE_ALARMS); // the log-likelihood ratio that Chernoff's bound asks for
  const [bias, coverage] = [isBiased(model, scores, whole, evidence), coversTooFew(scores, evidence)];
  const scoring = scoringOf(model);
  const size = format.estimate(Math.abs(scoring.bias(scores).estimate)) + scoring.unit;
  const clauses = [
    bias && `forecasts were too ${scores.bias > 0 ? "high" : "low"} by ${size} on average`,
    coverage && `the ${format.interval(LEVEL)}s held only ${format.percent(scores.coverage)} of the values`,
  ];
  return { bias, coverage, text: (bias || coverage) && `${clauses.filter(Boolean).join(", and ")}.` };
}

function isBiased(model, { n, bias, bias_lower, bias_upper, mae, log_loss }, whole, evidence) {
  if (bias_lower == null) return false;
  const usual = log_loss == null ? mae * usualBias(model) : 0;
  const excess = Math.abs(bias) - Math.max(0, Math.sign(bias) * usual);
  // A few visits can agree by luck, as when none has a rare outcome. Their own interval is then too narrow.
  const leastVariance = Math.max(whole.mse, log_loss == null ? 0 : Math.abs(bias)) / n;
  const standardError = Math.max((bias_upper - bias_lower) / (2 * 1.96), Math.sqrt(leastVariance));
  return excess > Math.max(Math.sqrt(2 * evidence) * standardError, SMALL_BIAS * mae);
}

/** A measurement's forecast is a median, which skewed values exceed on average. As a share of the error. */
function usualBias(model) {
  const { bias, mae } = model.validation?.forecast?.overall.model ?? {};
  if (!mae) return 0;
  return isLog(model) ? -Math.min(0.8 * mae, 0.6) : (bias ?? 0) / mae; // the first is a log-normal's, nearly
}

function coversTooFew({ n, coverage }, evidence) {
  if (coverage == null || coverage > LEVEL - SMALL_SHORTFALL) return false;
  const term = (seen, expected) => (seen > 0 ? seen * Math.log(seen / expected) : 0);
  return n * (term(coverage, LEVEL) + term(1 - coverage, 1 - LEVEL)) > evidence;
}

// The risk of the event.

export const hasRisks = ({ brier }) => brier != null;
export const riskTitle = (model, { horizon }) =>
  `Risk of ${eventName(model)} within ${timelineOf(model).duration(horizon)}`;

const fixed = (digits) => (value) => value?.toFixed(digits) ?? "–";
export const RISK_MEASURES = [
  { name: "Brier score", of: ({ brier }) => brier, write: fixed(3), better: "lower is better" },
  { name: "AUC", of: ({ auc }) => auc, write: fixed(2), better: "0.50 is a guess" },
];
