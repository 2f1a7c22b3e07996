// The forecast, in figures and as a chart, with what it assumes. A what-if is shown beside it.

import { LEVEL } from "../../api.js";
import { forecastChart, gradesChart } from "../../charts/forecast.js";
import { onArm } from "../../clinic/arms.js";
import { sizeColumn } from "../../clinic/columns.js";
import { forecastWarnings } from "../../clinic/findings.js";
import { groupLabels } from "../../clinic/groups.js";
import { eventName } from "../../clinic/markers.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { expectedSize, fan, fittedVisits, forecast } from "../../clinic/patient.js";
import { chanceLabel, chanceOf } from "../../clinic/threshold.js";
import { fewFollowed, timelineOf } from "../../clinic/timeline.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { keepInPlace } from "../../links.js";
import { card, empty, fewFollowedBadge, figures, smallPrint, warnings } from "../../widgets/cards.js";
import { menuField } from "../../widgets/controls.js";
import { region } from "../../widgets/region.js";
import { timeField } from "../as-of.js";
import { thresholdControls } from "../threshold.js";

/** `below` is put at the foot of the card. */
export function forecastCard(model, patient, below) {
  let shown = null;
  let replaced = null;
  let earlier = null; // the forecast from before the record changed, so that the band is seen to move

  const { threshold, controls } = thresholdControls(model, () => panel.refresh());
  const menu = region(() => horizonMenu(model, patient), null);
  const panel = region(async () => {
    if (!patient.canBeForecast) {
      shown = null;
      return nothingYet(model, patient);
    }
    const view = await load(model, patient, { ...threshold });
    shown = view.future.points;
    const forecasts = [view.future, view.whatIf].filter(Boolean);
    return [
      headline(model, view),
      forecastChart(model, view, earlier),
      gradeChances(model, view.future, "Chance of each grade"),
      view.whatIf && gradeChances(model, view.whatIf, "What if: chance of each grade"),
      assumptions(model, patient, view),
      warnings([...view.past.warnings, ...forecastWarnings(model, forecasts)]),
    ];
  });

  function startAgain() {
    menu.refresh();
    return panel.refresh();
  }
  patient.addEventListener("horizon", panel.refresh);
  patient.addEventListener("record", () => (replaced = shown));
  patient.addEventListener("visits", () => {
    [earlier, replaced] = [replaced, null];
    startAgain();
  });
  patient.addEventListener("scenario", async () => {
    earlier = null;
    await startAgain();
    if (patient.scenario) panel.scrollIntoView({ block: "nearest" }); // its form may be a screen away
  });
  const tools = h("div.inline.row.controls", menu, controls);
  return card({ title: `Forecast of ${format.targetLabel(model)}`, tools }, panel, below);
}

/** A patient who is not on record has only the scenario, which then gets the fan. */
async function load(model, patient, threshold) {
  const { scenario, horizon } = patient;
  const isOnRecord = patient.rows.length > 0;
  const asked = { threshold: threshold.value };
  const [past, future, whatIf, size] = await Promise.all([
    fittedVisits(model, patient),
    fan(model, isOnRecord ? patient.present : scenario, horizon, asked),
    isOnRecord && scenario ? forecast(model, scenario, horizon, asked) : null,
    isOnRecord && outcomeOf(model).denominator && expectedSize(patient),
  ]);
  return { past, future, whatIf, scenario, threshold, size };
}

function gradeChances(model, { points }, title) {
  const end = points.at(-1);
  if (!end.probabilities) return null;
  const when = `${points.length > 1 ? "up to" : "at"} ${timelineOf(model).label(end.position)}`;
  const heading = h("h3", `${title}, ${when}`);
  return h("div.stack.tight", { role: "group", "aria-label": title }, heading, gradesChart(model, points));
}

function nothingYet(model, { id }) {
  if (id === null) return empty("No forecast yet", "Describe the patient, and press Forecast.");
  return empty("Not measured yet", `This needs a visit with ${format.targetLabel(model)}.`);
}

/** The usual times and, with dates, any other. */
function horizonMenu(model, patient) {
  if (!patient.canBeForecast || !model.description.time) return null;
  const { label, hasDates, isAfter } = timelineOf(model);
  const { start } = patient.scenario ?? patient.present;
  const choose = (position) => {
    if (patient.id !== null) keepInPlace({ to: position });
    patient.lookAheadTo(position);
  };
  const usual = h("div");
  const showUsual = () => {
    const items = patient.horizons;
    const name = (position) =>
      label(position) + (fewFollowed(model, start, position) ? " (few followed)" : "");
    const pick = (position) => {
      choose(position);
      if (other) other.querySelector("input").value = "";
    };
    fill(usual, menuField("Look ahead to", { items, chosen: patient.horizon, name, choose: pick }));
  };
  const pickDate = (date) => {
    if (date === null || !isAfter(date, patient.origin)) return;
    choose(date);
    showUsual();
  };
  const attributes = { hasClock: patient.now.hasClock, min: patient.origin, choose: pickDate };
  const other = hasDates && timeField(model, "or pick a date", attributes);
  showUsual();
  return h("div.row", usual, other);
}

// What a patient's forecast says in figures, and what it assumes.

/** A scenario is spelled out beside its figures, because its form may have been edited since. */
function headline(model, { past, future, whatIf, scenario, threshold, size }) {
  const last = past.points.at(-1);
  // A count over fewer days is lower, so without these it would read as an improvement.
  const column = outcomeOf(model).denominator?.column;
  const over = (value, about = "") =>
    value ? `, ${format.label(model, column)} ${about}${format.measured(value)}` : "";
  const measured = last && {
    label: outcomeOf(model).takesLimits ? "Last measured" : "Last recorded",
    value: outcomeOf(model).recorded(last.row[model.description.target]),
    detail: timelineOf(model).label(last.position) + over(last.row[column]),
  };
  return [
    scenario && !whatIf && h("p", h("strong", "Given: "), inWords(model, scenario) || "nothing"),
    figures(measured, ...atHorizon(model, future, threshold, over(size, "about "))),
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

function atHorizon(model, { points }, threshold, over = "") {
  const outcome = outcomeOf(model);
  const end = points.at(-1);
  const when = timelineOf(model).label(end.position);
  return [
    {
      label: outcome.isChance ? `${outcome.title}, ${when}` : `Forecast for ${when}${over}`,
      value: markedEstimate(model, points),
      detail: `${format.interval(LEVEL)} ${outcome.range(end)}`,
    },
    end.probabilities && likeliestGrade(outcome, end),
    end.event_free != null && {
      label: `Free of ${eventName(model)}`,
      value: end.event_free === 1 ? "known to be" : format.probability(end.event_free),
      detail: when,
    },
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

function assumptions(model, patient, { past, whatIf, scenario, threshold }) {
  const { time, treatment } = model.description;
  const { note, isChance } = outcomeOf(model);
  const hasVisits = past.points.length > 0;
  const groups = groupLabels(model);
  const size = sizeColumn(model);
  const isCovariate = (name) => ![treatment, size].includes(name);
  const changesCovariate = whatIf && Object.keys(scenario.stated).some(isCovariate);
  // How often patients change arms is learned with the follow-up.
  const mayChangeArm = patient.latestArms.length === 1 && Boolean(model.follow_up);
  return smallPrint(
    `The forecast is for a patient who is still being seen${armInWords(model, patient.latestArms)}.`,
    mayChangeArm && "If patients changed arms in the study, the intervals allow for that.",
    !time && hasVisits && "It takes the covariates that are usual for them.",
    hasVisits && groups && `It keeps their ${groups}, but allows for a change as often as the study saw one.`,
    note,
    hasVisits &&
      size &&
      `It is for the ${format.label(model, size)} that their record predicts. A what-if can give another.`,
    !isChance && intervalsInWords(model, threshold),
    changesCovariate &&
      "The what-if shows how patients with other values differ, not what changing them would cause.",
    past.points.length < patient.rows.length &&
      `Only the latest ${format.count(past.points.length, "visit")} are drawn.`,
  );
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
