// Whether to trust a model's predictions: their held-out figures beside a linear mixed model's, in plain words.

import { groupsOf } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { empty } from "../../widgets/messages.js";
import { table } from "../../widgets/tables.js";

const SAME_ERROR = 0.02; // a share of the baseline's
const SAME_COVERAGE = 3; // percentage points

/** One of the family's measures of a method's `scores`, which may be missing. */
export const scoreText = ({ of, write = format.estimate }, scores) => write(scores && of(scores));

export const explained = (measures) => `${measures.map((each) => each.explained).join(" ")} Lower is better.`;

export function validationCard(model) {
  const title = "How good are its predictions?";
  const cases = casesOf(model).filter(({ key }) => model.validation?.model[key]);
  if (cases.length === 0) {
    return card(
      { title },
      empty("Not measured", "This version held no visits back, so it has not been tested."),
    );
  }
  return card(
    { title, about: "Held-back visits, each with its own covariates known, beside the usual alternative." },
    h(
      cases.length > 2 ? "div.thirds" : "div.halves",
      cases.map((each) => comparison(outcomeOf(model), model.validation, each)),
    ),
    h("small", explained(outcomeOf(model).scores)),
  );
}

/** Whom the held-back visits were of: each `key` of the validation, with its `title`. */
function casesOf(model) {
  const groups = format.list(groupsOf(model).map((column) => format.label(model, column)));
  return [
    { key: "observed", title: "Known patients" },
    { key: "new", title: groups ? `New patients, known ${groups}` : "New patients" },
    { key: "new_group", title: `New patients, new ${groups}` },
  ];
}

function comparison(outcome, { level, model, linear_mixed_model }, { key, title }) {
  const [ours, linear] = [model[key], linear_mixed_model[key]];
  const measures = [
    ...outcome.scores.map((measure) => ({ name: measure.name, of: (scores) => scoreText(measure, scores) })),
    ours.coverage != null && {
      name: `Inside the ${format.percent(level)} interval`,
      of: (scores) => format.percent(scores?.coverage),
    },
  ].filter(Boolean);
  const columns = [
    { title: format.count(ours.n_rows, "visit"), cell: ({ name }) => name },
    { title: "This model", numeric: true, cell: ({ of }) => h("strong", of(ours)) },
    { title: format.capital(outcome.linearModel), numeric: true, cell: ({ of }) => of(linear) },
  ];
  const verdict = h(
    "p",
    scoreInWords(outcome.scores[0], ours, { [`a ${outcome.linearModel}'s`]: linear }),
    " ",
    coverageInWords(outcome, ours.coverage, level),
  );
  return h("div.stack.tight", h("h3", title), verdict, table(title, columns, measures));
}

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
