// The form for a visit, whether a new one or a correction, and what is said once it is stored.

import { LEVEL } from "../../api.js";
import { today } from "../../clinic/as-of.js";
import { warningsOf } from "../../clinic/findings.js";
import { measures, outcomesOf } from "../../clinic/markers.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { visitsOf } from "../../clinic/record.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { notice, warnings } from "../../widgets/cards.js";
import { form } from "../../widgets/controls.js";
import { onceAnswered } from "../../widgets/questions.js";
import { covariateColumns, entry, inFormTerms, visitColumns } from "./entries.js";

const thisVisit = () => "this visit";
// No page shows an observation's id.
const WORDING = { nameRows: thisVisit, renames: { place: "their record" } };

/**
 * It opens with the `stored` row if there is one, and otherwise with the last visit's covariates.
 * `send(row, answers)` posts it, and `done(answer, row)` follows unless a question was cancelled.
 */
export function visitForm(model, patient, { stored, send, done, above, ...buttons }) {
  const [views, { time }] = [outcomesOf(model), model.description];
  const last = stored ?? visitsOf(patient).at(-1)?.row;
  const first = stored ?? (timelineOf(model).hasDates ? { [time]: today(patient.now.hasClock) } : {});
  const own = (view, column, required) => entry(view, column, { required, initial: first[column.name] });
  const measured = [
    ...visitColumns(views[0]).map((column) =>
      own(views[0], column, views.length === 1 || column.name === time),
    ),
    ...views.slice(1).map((view) => own(view, { name: view.marker, kind: "target" })),
  ];
  const carried = covariateColumns(model, [model.description.cluster].flat())
    .filter((column) => !measured.some(({ name }) => name === column.name))
    .map((column) => entry(model, column, { initial: last?.[column.name] }));
  const fields = (entries) => entries.map(({ field }) => field);

  async function submit() {
    const row = Object.fromEntries([...measured, ...carried].map(({ name, read }) => [name, read()]));
    if (!views.some((view) => measures(view, row))) throw new Error("Give at least one of the markers.");
    const post = (answers) => send(row, answers);
    const answer = await onceAnswered(post, WORDING).catch(inFormTerms(views[0], row));
    if (answer) await done(answer, row);
  }

  const advice =
    last && !stored
      ? "As at the last visit. Change what differs, and clear what is not known."
      : "Leave empty what is not known.";
  return form(
    { submit, busyLabel: "Storing…", ...buttons },
    above,
    h("div.pairs", fields(measured)),
    carried.length > 0 && [h("small.divider", advice), h("div.pairs", fields(carried))],
  );
}

/** How each value compares with the forecast made just before. One far from it may be a typing error. */
export function confirmation(model, title, answer) {
  const views = outcomesOf(model);
  const remarks = answer.visits
    .filter(({ percentile }) => percentile !== null)
    .map((visit) => {
      const view = views.find(({ description }) => description.target === visit.marker);
      const { isExpected, text } = (outcomeOf(view).isChance ? ofYesOrNo : ofValue)(outcomeOf(view), visit);
      return { isExpected, text: views.length > 1 ? `${format.targetLabel(view)}: ${text}` : text };
    });
  const findings = answer.findings.filter(({ code }) => code !== "repeated_visit");
  const isRepeat = answer.visits.every(({ status }) => status === "repeated");
  const said = h(
    "strong",
    isRepeat ? "This visit is already on record, and was not stored again." : `${title} `,
  );
  const [first, ...others] = remarks.map(({ text }) => text);
  const tone = remarks.every(({ isExpected }) => isExpected) ? "success" : "warning";
  return [
    notice(
      tone,
      h("p", said, first),
      others.map((text) => h("p", text)),
    ),
    warnings(warningsOf({ findings }, thisVisit)),
  ];
}

function ofYesOrNo(outcome, visit) {
  const chance = outcome.chances(visit)[outcome.point(visit.value).value];
  return {
    isExpected: chance >= (1 - LEVEL) / 2,
    text: `The forecast gave “${outcome.recorded(visit.value)}” a chance of ${format.probability(chance)}.`,
  };
}

/** Of a censored value, only the side of its limit is known. */
function ofValue(outcome, visit) {
  const { value, censoring } = outcome.point(visit.value);
  const [low, high] = [visit.lower, visit.upper].sort((a, b) => a - b); // grades may count down
  const isBelow = value < low && censoring !== "above";
  const isAbove = value > high && censoring !== "below";
  const place = isBelow ? "is below" : isAbove ? "is above" : censoring ? "agrees with" : "is within";
  const interval = `the ${format.percent(LEVEL)} forecast interval, ${outcome.range(visit)}`;
  const text = `${outcome.recorded(visit.value)} ${place} ${interval}.`;
  return {
    isExpected: !isBelow && !isAbove,
    text: censoring ? text : `${text} ${inHundred(outcome, visit.percentile)}`,
  };
}

function inHundred({ hasTies }, percentile) {
  const rank = Math.round(percentile);
  if (rank < 1 || rank > 99)
    return `Fewer than 1 in 100 such visits would be so ${rank < 1 ? "low" : "high"}.`;
  const ending = { one: "st", two: "nd", few: "rd" }[
    new Intl.PluralRules("en", { type: "ordinal" }).select(rank)
  ];
  const ties = hasTies ? ", counting half of those that tie" : "";
  return `That is the ${rank}${ending ?? "th"} percentile: about ${rank} in 100 such visits would be lower${ties}.`;
}
