// What a patient's forecast says in figures, and what it assumes.

import { LEVEL } from "../../api.js";
import { armName } from "../../clinic/arms.js";
import { fewFollowed } from "../../clinic/horizons.js";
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
    label: "Last measured",
    value: format.measured(last.row[model.description.target]),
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
  const end = points.at(-1);
  const when = timelineOf(model).label(end.position);
  return [
    {
      label: `Forecast for ${when}`,
      value: markedEstimate(model, points),
      detail: `${format.interval(LEVEL)} ${format.range(end.lower, end.upper)}`,
    },
    threshold.value !== null && {
      label: chanceLabel(threshold),
      value: chanceOf(threshold, end.probability_above[0]),
      detail: when,
    },
  ];
}

/** The last estimate of a forecast, whose first point is at the latest visit. */
export function markedEstimate(model, points) {
  const { estimate, position } = points.at(-1);
  const isFew = fewFollowed(model, points[0].position, position);
  return [format.estimate(estimate), isFew && [" ", fewFollowedBadge()]];
}

export function assumptions(model, patient, { past, whatIf, scenario, threshold }) {
  const { time, treatment } = model.description;
  const changesCovariate = whatIf && Object.keys(scenario.stated).some((name) => name !== treatment);
  const sentences = [
    `The forecast is for a patient who is still being seen${armInWords(model, patient.latestArms)}.`,
    !time && past.points.length > 0 && "It takes the covariates that are usual for them.",
    threshold.value === null
      ? "Its intervals are for one measurement."
      : "Its intervals and its chance are for one measurement, not for the whole time until then.",
    changesCovariate &&
      "The what-if shows how patients with other values differ, not what changing them would cause.",
    past.points.length < patient.history.length &&
      `Only the latest ${format.count(past.points.length, "visit")} are drawn.`,
  ];
  return h("small", sentences.filter(Boolean).join(" "));
}

function armInWords(model, arms) {
  if (arms.length === 0) return "";
  if (arms.length === 1) return `, and stays on ${armName(model, arms[0])}`;
  return ", on one of the arms that they had. “Treated beside control” gives it for each";
}
