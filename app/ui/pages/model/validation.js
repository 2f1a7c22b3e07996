// Whether to trust a model's predictions: their held-out figures beside a linear mixed model's, in plain words.

import { fittedQuantity } from "../../clinic/scale.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { empty } from "../../widgets/messages.js";
import { table } from "../../widgets/tables.js";

const GROUPS = { observed: "Known patients", new: "New patients" };
const SAME_ERROR = 0.02; // a share of the baseline's
const SAME_COVERAGE = 0.03;

export const typicalError = (scores) => (scores?.mse == null ? null : Math.sqrt(scores.mse));

export function validationCard(model) {
  const title = "How good are its predictions?";
  const groups = Object.keys(GROUPS).filter((group) => model.validation?.model[group]);
  if (groups.length === 0) {
    return card(
      { title },
      empty("Not measured", "This version held no visits back, so it has not been tested."),
    );
  }
  return card(
    { title, about: "Held-back visits, each with its own covariates known, beside the usual alternative." },
    h(
      "div.halves",
      groups.map((group) => comparison(model.validation, group)),
    ),
    h(
      "small",
      "The typical error is the root mean squared error. ",
      "The score (CRPS) judges a prediction and its spread together. ",
      `Both are in units of ${fittedQuantity(model)}, and lower is better.`,
    ),
  );
}

function comparison({ level, model, linear_mixed_model }, group) {
  const [ours, linear] = [model[group], linear_mixed_model[group]];
  const measures = [
    { name: "Typical error", of: (scores) => format.estimate(typicalError(scores)) },
    { name: "Score", of: (scores) => format.estimate(scores?.crps) },
    {
      name: `Inside the ${format.percent(level)} interval`,
      of: (scores) => format.percent(scores?.coverage),
    },
  ];
  const columns = [
    { title: format.count(ours.n_rows, "visit"), cell: ({ name }) => name },
    { title: "This model", numeric: true, cell: ({ of }) => h("strong", of(ours)) },
    { title: "Linear mixed model", numeric: true, cell: ({ of }) => of(linear) },
  ];
  const verdict = h(
    "p",
    errorInWords(typicalError(ours), { "a linear mixed model's": typicalError(linear) }),
    " ",
    coverageInWords(ours.coverage, level),
  );
  return h("div.stack.tight", h("h3", GROUPS[group]), verdict, table(GROUPS[group], columns, measures));
}

/** `baselines` are other methods' errors, each under the words that name it, such as "the last value's". */
export function errorInWords(error, baselines) {
  const against = ([whose, theirs]) => {
    const change = error / theirs - 1;
    if (Math.abs(change) < SAME_ERROR) return [h("strong", "about the same"), ` as ${whose}`];
    const size = `${format.percent(Math.abs(change))} ${change < 0 ? "smaller" : "larger"}`;
    return [h("strong", size), ` than ${whose}`];
  };
  const known = Object.entries(baselines).filter(([, theirs]) => theirs);
  if (!error || known.length === 0) return null;
  return ["Its errors are ", known.map((baseline, index) => [index > 0 && ", and ", against(baseline)]), "."];
}

export function coverageInWords(coverage, level) {
  if (coverage == null) return null;
  const gap = coverage - level;
  const verdict =
    Math.abs(gap) <= SAME_COVERAGE ? "about right" : gap < 0 ? "too narrow" : "wider than needed";
  return [
    `Its ${format.interval(level)}s are `,
    h("strong", verdict),
    `: they held ${format.percent(coverage)} of the values.`,
  ];
}
