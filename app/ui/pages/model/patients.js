// The worklist: finding a patient by id, or by their forecast, its change or their risk.

import { may } from "../../access.js";
import * as api from "../../api.js";
import { asOfInWords, countingFrom, timeInPlace } from "../../clinic/as-of.js";
import { warningsOf } from "../../clinic/findings.js";
import { groupsOf } from "../../clinic/groups.js";
import { endInWords, eventName, measures } from "../../clinic/markers.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { chanceLabel, chanceOf } from "../../clinic/threshold.js";
import { fewFollowed, spansAhead, timelineOf, usualGap } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { currentPlace, keepInPlace, links } from "../../links.js";
import { card, empty, fewFollowedBadge, smallPrint, warnings } from "../../widgets/cards.js";
import { menuField } from "../../widgets/controls.js";
import { region } from "../../widgets/region.js";
import { numeric, paged, sortable, table } from "../../widgets/tables.js";
import { asOfField, silenceNotice, timeField } from "../as-of.js";
import { patientFinder } from "../patient/page.js";
import { thresholdControls } from "../threshold.js";

const PAGE = 15;
const EVERYBODY = 0; // as a span. Without forecasts, the service lists those whose event has happened too

export const patientsTab = (model) => region(async () => worklistCard(model, await countingFrom(model)));

/** The address holds every choice but the threshold, so that Back and a reload keep them. */
function worklistCard(model, first) {
  let now = Promise.resolve(first);
  const choose = (choices) => {
    keepInPlace(choices);
    list.restart();
  };
  const { threshold, controls } = thresholdControls(model, () => list.restart());

  async function load(page, search) {
    const question = questionInPlace(model, await now, { ...threshold }, search);
    const answer = await worklist(model, question, page);
    return { ...answer, question, unlisted: await unlisted(model, question, answer) };
  }
  function show(patients, { question, warnings: cautions, unlisted }) {
    const onsort = ({ by, descending }) => choose({ sort: (descending ? "-" : "") + by });
    const listed = patients.length > 0 && [
      table("Patients", worklistColumns(model, question, onsort), patients),
      question.hasForecasts && footnote(model, question, patients),
      warnings(cautions),
    ];
    const others = unlistedLinks(model, unlisted);
    return [silenceNotice(model, question.now), others, listed || (!others && noMatch(question))];
  }
  const list = paged({ limit: PAGE, load, show, inPlace: true });

  const times = model.description.time && [
    asOfField(model, first, () => {
      now = countingFrom(model);
      list.restart();
    }),
    spanMenu(model, (ahead) => choose({ ahead })),
    timeField(model, "Seen since", {
      value: timeInPlace(model, "since"),
      placeholder: "any time",
      choose: (since) => choose({ since }),
    }),
  ];
  const about = [
    "Open a patient to see their record, or ",
    h("a", { href: links.newPatient(model) }, "forecast a new patient"),
    ".",
  ];
  const enrol = may("write") && h("a.button.primary", { href: links.enrol(model) }, "Enrol a patient");
  return card(
    { title: "Patients", about, tools: h("div.row", patientFinder(model, list.search), enrol) },
    h("div.inline.row.controls", times, controls),
    list,
  );
}

function spanInPlace(model) {
  const span = Number.parseFloat(currentPlace().ahead);
  return span >= 0 ? span : usualGap(model);
}

/** `order` is `{ by, descending }`. One by a column that is not shown gives way to that by id. */
function questionInPlace(model, now, threshold, search) {
  const { time, event } = model.description;
  const span = time && spanInPlace(model);
  const hasForecasts = span !== EVERYBODY && !now.isWithheld;
  const orders = hasForecasts
    ? ["forecast", "change", threshold.value !== null && "risk", event && "event"]
    : [];
  const [, minus, by] = (currentPlace().sort ?? "").match(/^(-?)(.*)/s);
  const order = ["id", ...orders].includes(by)
    ? { by, descending: minus === "-" }
    : { by: "id", descending: false };
  return { now, span, hasForecasts, order, threshold, search, since: timeInPlace(model, "since") };
}

function spanMenu(model, choose) {
  const chosen = spanInPlace(model);
  const spans = new Set([...spansAhead(model), chosen, ...(model.description.event ? [EVERYBODY] : [])]);
  const name = (span) => (span === EVERYBODY ? "None: list everybody" : timelineOf(model).duration(span));
  return menuField("Look ahead by", { items: [...spans].sort((a, b) => a - b), chosen, name, choose });
}

function worklistColumns(model, { span, hasForecasts, threshold, order }, onsort) {
  const { time, treatment, cluster, event } = model.description;
  const groupsBesideId = groupsOf(model).filter((name) => ![cluster].flat().includes(name));
  const target = format.targetLabel(model);
  const outcome = outcomeOf(model);
  const latest = (name) => ({
    title: `Latest ${format.label(model, name)}`,
    minor: true,
    cell: ({ latest }) => format.cell(model, name, latest.row[name]),
  });
  const ofForecast = (title, cell) =>
    numeric(title, (patient) => (patient.forecast ? cell(patient.forecast, patient) : "–"));
  const sorting = (by, column) => sortable(column, { by, descending: by !== "id" }, order, onsort);
  const link = ({ cluster }) => h("a", { href: links.patient(model, cluster, span || null) }, cluster);
  const risk = ({ probability_above }) => chanceOf(threshold, probability_above);
  const eventRisk = ({ event_risk }) =>
    event_risk === 0 ? "none" : event_risk == null ? "–" : format.risk(event_risk);
  const estimate = (forecast, patient) => [
    isFewFollowed(model, patient) && fewFollowedBadge(),
    h("strong", outcome.estimate(forecast.estimate, forecast)),
  ];
  const record = [
    sorting("id", { title: "Patient", cell: link }),
    ...(time ? groupsBesideId.map(latest) : []),
    time && treatment && latest(treatment),
    numeric("Visits", ({ n_observations }) => format.whole(n_observations), { minor: true }),
    time && {
      ...latest(time),
      numeric: true,
      cell: ({ latest }) => timelineOf(model).written(latest.row[time]),
    },
    time && outcome.denominator && { ...latest(outcome.denominator.column), numeric: true },
  ];
  if (!hasForecasts) {
    const value = ({ latest: { row } }) =>
      measures(model, row) ? outcome.recorded(row[model.description.target]) : "–";
    const ending = (patient) => (patient.event ? endInWords(model, patient) : "–");
    return [...record, numeric(`Latest ${target}`, value), event && numeric("Event", ending)];
  }
  return [
    ...record,
    // Without a time no visit is the latest, and the service measures the change from their mean.
    { ...ofForecast(`${time ? "Latest" : "Mean"} ${target}`, outcome.latest), minor: !outcome.isChance },
    sorting("forecast", ofForecast(outcome.isChance ? outcome.title : "Forecast", estimate)),
    { ...ofForecast(format.interval(api.LEVEL), outcome.range), minor: true },
    outcome.change && sorting("change", ofForecast("Change", outcome.change)),
    threshold.value !== null && sorting("risk", ofForecast(chanceLabel(model, threshold), risk)),
    event && sorting("event", numeric(`Risk of ${eventName(model)}`, eventRisk)),
  ];
}

/** As on the patient's own page. */
const isFewFollowed = (model, { forecast, latest }) =>
  forecast?.few_followed && fewFollowed(model, latest.row[model.description.time], forecast.time);

function footnote(model, { span, now: { asOf } }, patients) {
  const { note, denominator } = outcomeOf(model);
  const { time, event } = model.description;
  const { after, duration, label } = timelineOf(model);
  const ownLatest = `their own latest ${event ? "visit or contact" : "visit"}`;
  const from = asOf === null ? ownLatest : `${asOfInWords(model, asOf)} (${label(after(asOf, span))})`;
  const when = time ? `${duration(span)} after ${from}` : "at their next visit";
  return smallPrint(
    `Each forecast is for a patient who is still being seen ${when}.`,
    event && "The risk is by then. Patients whose event has happened are left out.",
    note,
    denominator &&
      `It is for the ${denominator.noun} (${format.label(model, denominator.column)}) that their record predicts.`,
    patients.some((patient) => isFewFollowed(model, patient)) &&
      "Trust a marked one less: few patients in the study were followed that far.",
  );
}

function noMatch({ search, since, now }) {
  if (search) return empty(`No patient's id has “${search}” in it`, "Check the spelling.");
  return since === null && now.asOf === null
    ? empty("No patients")
    : empty("No patients", "Nobody who is still followed was seen in that time.");
}

function unlistedLinks(model, patients) {
  const link = (patient, index) => [
    index > 0 && ", ",
    h("a", { href: links.patient(model, patient.cluster) }, patient.cluster),
    patient.event && ` (${endInWords(model, patient)})`,
  ];
  return patients.length > 0 && h("p", "On record, but not on this list: ", patients.map(link), ".");
}

// Patients with their forecasts, in the order that the service puts them.

/** `page` is `{ offset, limit }`. */
async function worklist(model, { search, now, since, span, hasForecasts, threshold, order }, page) {
  // The service's risk is that of being above, which falls as that of being below rises.
  const isReversed = order.by === "risk" && threshold.side === "below";
  const sort = order.descending === isReversed ? order.by : `-${order.by}`;
  const query = { ...page, sort, contains: search || null, as_of: now.asOf, seen_since: since };
  // The service forecasts if it is given a horizon or a threshold. With no time, any threshold will do.
  const anyThreshold = model.description.time ? null : (outcomeOf(model).levels?.[0].cell ?? 1);
  const forecasts = hasForecasts && { horizon: span, threshold: threshold.value ?? anyThreshold };
  const answer = await api.listClusters(model, { ...query, ...forecasts });
  return { ...answer, warnings: warningsOf({ findings: [], ...answer }) };
}

/** A search also finds those whom an event or the dates keep off the list, lest they be enrolled again. */
async function unlisted(model, { search }, { items, total }) {
  if (!search || !model.description.time || total > PAGE) return [];
  const all = await api.listClusters(model, { contains: search, sort: "id", limit: 2 * PAGE });
  return all.items.filter(({ cluster }) => !items.some((item) => item.cluster === cluster));
}
