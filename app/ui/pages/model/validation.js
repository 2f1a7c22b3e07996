// Whether to trust a model's predictions: their held-out figures beside a linear mixed model's.

import { groupsOf } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { empty } from "../../widgets/messages.js";
import { table } from "../../widgets/tables.js";
import { coverageInWords, explained, scoreInWords, scoreText } from "./score-wording.js";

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
