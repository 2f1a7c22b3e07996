// Validation scores in words, for predictions and forecasts alike.

import { h } from "../../dom.js";
import * as format from "../../format.js";

const SAME_ERROR = 0.02; // a share of the baseline's
const SAME_COVERAGE = 3; // percentage points

/** One of the family's measures of a method's `scores`, which may be missing. */
export const scoreText = ({ of, write = format.estimate }, scores) => write(scores && of(scores));

export const explained = (measures) => `${measures.map((each) => each.explained).join(" ")} Lower is better.`;

/** `baselines` are other methods' scores, each under the words that name it, such as "the last value's". */
export function scoreInWords(measure, scores, baselines) {
  const ours = measure.of(scores);
  const against = ([whose, theirs]) => {
    const change = ours / measure.of(theirs) - 1;
    if (Math.abs(change) < SAME_ERROR) return [h("strong", "about the same"), ` as ${whose}`];
    const size = `${format.percent(Math.abs(change))} ${change < 0 ? "smaller" : "larger"}`;
    return [h("strong", size), ` than ${whose}`];
  };
  const known = Object.entries(baselines).filter(([, theirs]) => theirs && measure.of(theirs));
  if (!ours || known.length === 0) return null;
  const comparisons = known.map((baseline, index) => [index > 0 && ", and ", against(baseline)]);
  return [`${measure.subject} `, comparisons, "."];
}

export function coverageInWords({ hasTies }, coverage, level) {
  if (coverage == null) return null;
  const gap = Math.round(100 * coverage) - Math.round(100 * level); // as shown, so equal shares read alike
  const held = `held ${format.percent(coverage)} of the values`;
  if (hasTies && gap > SAME_COVERAGE) {
    const why = "A higher share is normal here, since a value at an interval's end counts as inside.";
    return `Its ${format.interval(level)}s ${held}. ${why}`;
  }
  const verdict =
    Math.abs(gap) <= SAME_COVERAGE ? "about right" : gap < 0 ? "too narrow" : "wider than needed";
  return [`Its ${format.interval(level)}s are `, h("strong", verdict), `: they ${held}.`];
}
