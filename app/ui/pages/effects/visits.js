// A trial's main result: the effect at each visit, as a table and as a curve.

import { overTimeChart } from "../../charts/effects.js";
import { onArm } from "../../clinic/arms.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { effectScale, isLog, rateRatio, RATIO } from "../../clinic/scale.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, smallPrint, warnings } from "../../widgets/cards.js";
import { numeric, table } from "../../widgets/tables.js";
import { verdict } from "./wording.js";

const MOST_SWITCHING = 0.1; // of the patients

/** Whether patients keep their arms, as in a parallel trial. */
export function isParallel({ n_control, n_treated, n_clusters }) {
  return n_control + n_treated <= (1 + MOST_SWITCHING) * n_clusters;
}

/** `course` is from `visitEffects`. The card of a further pair of arms has a `title` of its own. */
export function visitsCard(model, question, average, course, title = "Effect at each visit") {
  const last = course.visits.findLast(({ n_control, n_treated }) => n_control > 0 && n_treated > 0);
  const about = course.areRanges
    ? "The visits follow no schedule, so they are pooled by their times."
    : "Each row is for the patients who were seen at that visit.";
  return card(
    { title, about },
    last && isParallel(average) && h("p.verdict", verdict(model, last, question, `at ${last.name}`)),
    visitsTable(model, question, course, title),
    smallPrint(
      `The ${isLog(model) ? "geometric " : ""}means are adjusted: both are for the same patients, had all`,
      "been given that arm. Each p-value is two-sided, with no allowance for there being several.",
    ),
    overTimeChart(model, course, question, average.estimate),
    warnings(course.warnings.filter((warning) => !average.warnings.includes(warning))),
  );
}

function visitsTable(model, { control, treated, level }, { visits, title }, label) {
  const { writer, short } = effectScale(model);
  const { estimate: writeMean, isChance } = outcomeOf(model);
  const write = writer(...visits);
  const ratioOf = (visit) => rateRatio(model, visit);
  const [onControl, onTreated] = [onArm(model, control), onArm(model, treated)];
  const mean = isChance ? "Chance" : "Mean";
  const minor = { minor: true };
  const columns = [
    { title: format.capital(title), cell: (visit) => h("span.unbroken", visit.label) },
    numeric(`Patients ${onControl}`, ({ n_control }) => format.whole(n_control), minor),
    numeric(`Patients ${onTreated}`, ({ n_treated }) => format.whole(n_treated), minor),
    numeric(`${mean} ${onControl}`, (visit) => writeMean(visit.control_estimate), minor),
    numeric(`${mean} ${onTreated}`, (visit) => writeMean(visit.treated_estimate), minor),
    visits.every(ratioOf) &&
      numeric("Rate ratio", (visit) => RATIO.writer(ratioOf(visit))(visit.ratio), minor),
    numeric(`Effect${short && ` in${short}`}`, ({ estimate }) => h("strong", write(estimate))),
    numeric(format.interval(level), ({ lower, upper }) => format.range(lower, upper, write)),
    numeric(h("span.unbroken", "p-value"), ({ p_value }) => format.pValue(p_value)),
  ];
  return h("div.wrapped-titles", table(label, columns, visits));
}
