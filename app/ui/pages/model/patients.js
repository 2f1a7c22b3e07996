// The worklist: finding a patient by id, or by their forecast, its change or their risk.

import * as api from "../../api.js";
import { warningsOf } from "../../clinic/findings.js";
import { groupsOf } from "../../clinic/groups.js";
import { endInWords, eventName } from "../../clinic/markers.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { chanceLabel, chanceOf } from "../../clinic/threshold.js";
import { spansAhead, timelineOf, usualGap } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { links } from "../../links.js";
import { card, empty, fewFollowedBadge, smallPrint, warnings } from "../../widgets/cards.js";
import { menuField } from "../../widgets/controls.js";
import { numeric, paged, sortable, table } from "../../widgets/tables.js";
import { patientFinder } from "../patient/page.js";
import { thresholdControls } from "../threshold.js";

const BY_ID = { by: "id", descending: false };

const choices = new Map(); // by model, so that the list is as it was on the way back from a patient

export function patientsTab(model) {
  const choice = choiceOf(model);
  const choose = (changes) => {
    Object.assign(choice, changes);
    list.restart();
  };
  const { threshold, controls } = thresholdControls(model, () => list.restart());

  async function load(page, prefix) {
    if (choice.order.by === "risk" && threshold.value === null) choice.order = BY_ID;
    const question = { ...choice, prefix, threshold: { ...threshold } };
    return { ...(await worklist(model, question, page)), question };
  }
  function show(patients, { question, warnings: cautions }) {
    if (patients.length === 0) return noMatch(model, question.prefix);
    const columns = worklistColumns(model, question, (order) => choose({ order }));
    return [table("Patients", columns, patients), footnote(model, question, patients), warnings(cautions)];
  }
  const list = paged({ limit: 15, load, show });

  const about = [
    "Open a patient to see their forecast or to add a visit, or ",
    h("a", { href: links.newPatient(model) }, "forecast a new patient"),
    ".",
  ];
  return card(
    { title: "Patients", about, tools: patientFinder(model, list.search) },
    h("div.inline.row.controls", model.description.time && spanMenu(model, choice.span, choose), controls),
    list,
  );
}

function choiceOf(model) {
  const key = JSON.stringify([model.name, model.created_at, model.active_version, model.marker]);
  if (!choices.has(key)) choices.set(key, { order: BY_ID, span: model.description.time && usualGap(model) });
  return choices.get(key);
}

function spanMenu(model, chosen, choose) {
  const [items, name] = [spansAhead(model), timelineOf(model).duration];
  return menuField("Look ahead by", { items, chosen, name, choose: (span) => choose({ span }) });
}

function worklistColumns(model, { span, threshold, order }, onsort) {
  const { time, treatment, cluster } = model.description;
  const groupsBesideId = groupsOf(model).filter((name) => ![cluster].flat().includes(name));
  const target = format.targetLabel(model);
  const outcome = outcomeOf(model);
  const latest = (name) => ({
    title: `Latest ${format.label(model, name)}`,
    minor: true,
    cell: ({ latest }) => format.cell(model, name, latest.row[name]),
  });
  const ofForecast = (title, cell) =>
    numeric(title, ({ forecast, event }) =>
      forecast && (!event || cell === outcome.latest) ? cell(forecast) : "–",
    );
  const sorting = (by, column) => sortable(column, { by, descending: by !== "id" }, order, onsort);
  const link = ({ cluster }) => h("a", { href: links.patient(model, cluster, span) }, cluster);
  const risk = ({ probability_above }) => chanceOf(threshold, probability_above);
  const eventRisk = (patient) =>
    patient.event
      ? h("span.muted", endInWords(model, patient))
      : patient.forecast
        ? riskBy(patient.forecast)
        : "–";
  const riskBy = ({ event_free }) => (event_free === 1 ? "none" : format.risk(1 - event_free));
  const estimate = (forecast) => [
    forecast.few_followed && fewFollowedBadge(),
    h("strong", outcome.estimate(forecast.estimate, forecast)),
  ];
  return [
    sorting("id", { title: "Patient", cell: link }),
    ...(time ? groupsBesideId.map(latest) : []),
    time && treatment && latest(treatment),
    numeric("Visits", ({ n_observations }) => format.whole(n_observations), { minor: true }),
    time && { ...latest(time), numeric: true },
    time && outcome.denominator && { ...latest(outcome.denominator.column), numeric: true },
    // Without a time no visit is the latest, and the service measures the change from their mean.
    { ...ofForecast(`${time ? "Latest" : "Mean"} ${target}`, outcome.latest), minor: !outcome.isChance },
    sorting("forecast", ofForecast(outcome.isChance ? outcome.title : "Forecast", estimate)),
    { ...ofForecast(format.interval(api.LEVEL), outcome.range), minor: true },
    outcome.change && sorting("change", ofForecast("Change", outcome.change)),
    threshold.value !== null && sorting("risk", ofForecast(chanceLabel(model, threshold), risk)),
    model.description.event && numeric(`Risk of ${eventName(model)}`, eventRisk),
  ];
}

function footnote(model, { span }, patients) {
  const { note, denominator } = outcomeOf(model);
  const when = span
    ? `${timelineOf(model).duration(span)} after their own latest visit`
    : "at their next visit";
  return smallPrint(
    `Each forecast is for a patient who is still being seen ${when}.`,
    model.description.event &&
      "The risk is by that time, and is none for a patient who was in contact after it.",
    note,
    denominator &&
      `It is for the ${denominator.noun} (${format.label(model, denominator.column)}) that their record predicts.`,
    patients.some(({ forecast }) => forecast?.few_followed) &&
      "Trust a marked one less: few patients in the study were followed that far.",
  );
}

function noMatch(model, prefix) {
  if (!prefix) return empty("No patients", "Enter an id above to add a patient's first visit.");
  const start = h("a", { href: links.patient(model, prefix) }, "add a first visit under this id");
  return empty(
    `No patient's id starts with “${prefix}”`,
    "Check the spelling and the capitals, or ",
    start,
    ".",
  );
}

// Patients with their forecasts, in the order that the service puts them.

/**
 * A `page`, `{ offset, limit }`, of the patients whose ids start with `prefix`, each forecast `span` after
 * their own latest visit. `order` is `{ by, descending }`, by "id", "forecast", "change" or "risk".
 */
async function worklist(model, { prefix, span, threshold, order }, page) {
  // The service's risk is that of being above, which falls as that of being below rises.
  const isReversed = order.by === "risk" && threshold.side === "below";
  const query = { ...page, prefix, sort: order.descending === isReversed ? order.by : `-${order.by}` };
  // The service forecasts if it is given a horizon or a threshold. With no time, any threshold will do.
  if (model.description.time) query.horizon = span;
  else query.threshold = outcomeOf(model).levels?.[0].cell ?? 1;
  if (threshold.value !== null) query.threshold = threshold.value;
  const answer = await api.listClusters(model, query);
  return { ...answer, warnings: warningsOf(answer) };
}
