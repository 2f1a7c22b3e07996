// What a patient's forecast says in figures, and what it assumes.

import { LEVEL } from "../../api.js";
import { onArm } from "../../clinic/arms.js";
import { groupsOf } from "../../clinic/groups.js";
import { fewFollowed } from "../../clinic/horizons.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { chanceLabel, chanceOf } from "../../clinic/threshold.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { figures } from "../../widgets/cards.js";
import { fewFollowedBadge } from "../../widgets/messages.js";

/** A scenario is spelled out beside its figures, because its form may have been edited since. */
export function headline(model, { past, future, whatIf, scenario, threshold }) {
  const last = past.points.at(-1);
  const measured = last && {
    label: outcomeOf(model).takesLimits ? "Last measured" : "Last recorded",
    value: outcomeOf(model).recorded(last.row[model.description.target]),
    detail: timelineOf(model).label(last.position),
  };
  return [
    scenario && !whatIf && h("p", h("strong", "Given: "), inWords(model, scenario) || "nothing"),
    figures(measured, ...atHorizon(model, future, threshold)),
    whatIf &&
      h(
        "div.supposed",
        { role: "group", "aria-label": "What if" },
        h("p", h("strong", "What if: "), inWords(model, scenario)),
        figures(...atHorizon(model, whatIf, threshold)),
      ),
  ];
}

function inWords(model, { stated, visits }) {
  const values = Object.entries(stated).map(
    ([name, value]) => `${format.label(model, name)} ${format.cell(model, name, value)}`,
  );
  if (visits.length > 0) values.push(format.count(visits.length, "supposed visit"));
  return values.join(", ");
}

function atHorizon(model, { points }, threshold) {
  const outcome = outcomeOf(model);
  const end = points.at(-1);
  const when = timelineOf(model).label(end.position);
  return [
    {
      label: outcome.isChance ? `${outcome.title}, ${when}` : `Forecast for ${when}`,
      value: markedEstimate(model, points),
      detail: `${format.interval(LEVEL)} ${outcome.range(end)}`,
    },
    end.probabilities && likeliestGrade(outcome, end),
    threshold.value !== null && {
      label: chanceLabel(model, threshold),
      value: chanceOf(threshold, end.probability_above[0]),
      detail: when,
    },
  ];
}

function likeliestGrade({ levels, chances }, point) {
  const greatest = Math.max(...chances(point));
  const { name } = levels[chances(point).indexOf(greatest)];
  return {
    label: "Likeliest grade",
    value: name,
    detail: `with a chance of ${format.probability(greatest)}`,
  };
}

/** The last estimate of a forecast, whose first point is at the latest visit. */
export function markedEstimate(model, points) {
  const end = points.at(-1);
  const isFew = fewFollowed(model, points[0].position, end.position);
  return [outcomeOf(model).estimate(end.estimate, end), isFew && [" ", fewFollowedBadge()]];
}

export function assumptions(model, patient, { past, whatIf, scenario, threshold }) {
  const { time, treatment, exposure, weight } = model.description;
  const { note, isChance } = outcomeOf(model);
  const isCovariate = (name) => ![treatment, exposure, weight].includes(name);
  const changesCovariate = whatIf && Object.keys(scenario.stated).some(isCovariate);
  const mayChangeArm = patient.latestArms.length === 1 && Boolean(model.follow_up); // 1.0 allowed for none
  const sentences = [
    `The forecast is for a patient who is still being seen${armInWords(model, patient.latestArms)}.`,
    mayChangeArm && "If patients changed arms in the study, the intervals allow for that.",
    !time && past.points.length > 0 && "It takes the covariates that are usual for them.",
    past.points.length > 0 && groupsInWords(model),
    note,
    past.points.length > 0 && sizeInWords(model, patient),
    !isChance && intervalsInWords(model, threshold),
    changesCovariate &&
      "The what-if shows how patients with other values differ, not what changing them would cause.",
    past.points.length < patient.history.length &&
      `Only the latest ${format.count(past.points.length, "visit")} are drawn.`,
  ];
  return h("small", sentences.filter(Boolean).join(" "));
}

function groupsInWords(model) {
  const names = groupsOf(model).map((column) => format.label(model, column));
  if (names.length === 0) return null;
  return `It keeps their ${format.list(names)}, but allows for a change as often as the study saw one.`;
}

function sizeInWords(model, patient) {
  const { time, exposure, weight } = model.description;
  if (!exposure && !weight) return null;
  const size = `${format.label(model, exposure ?? weight)} = ${format.measured(patient.latestSize)}`;
  return `It is for ${size}, ${time ? "as at the latest visit" : "the mean of their visits"}.`;
}

function intervalsInWords(model, threshold) {
  const one = outcomeOf(model).isWhole ? "one visit" : "one measurement";
  if (threshold.value === null) return `Its intervals are for ${one}.`;
  return `Its intervals and its chance are for ${one}, not for the whole time until then.`;
}

function armInWords(model, arms) {
  if (arms.length === 0) return "";
  if (arms.length === 1) return `, and stays ${onArm(model, arms[0])}`;
  return ", on one of the arms that they had. “Treated beside control” gives it for each";
}
