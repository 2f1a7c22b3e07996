// One patient's page, and the page for a patient who is not on record.

import { LEVEL } from "../../api.js";
import { currentLevel, groupLabels, groupsOf, levelScale } from "../../clinic/groups.js";
import { Patient } from "../../clinic/patient.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { go, links } from "../../links.js";
import { card, facts, needsVisit } from "../../widgets/cards.js";
import { region } from "../../widgets/region.js";
import { comparison } from "../comparison.js";
import { isNegligible, levelSize } from "../groups.js";
import { expectedEffectCard, treatmentCard } from "./effects.js";
import { forecastCard } from "./forecast.js";
import { endNotice, riskCard } from "./risk.js";
import { addVisitCard, visitsCard } from "./visits.js";
import { newPatientForm, whatIfSection } from "./what-if.js";

/** `span` is how far the worklist looked ahead, if the reader comes from there. */
export async function patientTab(model, id, span) {
  const patient = new Patient(model, id);
  await patient.load();
  if (Number.isFinite(span) && model.description.time && patient.canBeForecast) patient.lookAheadBy(span);
  const ending = endNotice(model, patient);
  if (ending) {
    patient.addEventListener("visits", () => patient.end || location.reload()); // the event was withdrawn
    return [heading(model, `Patient ${id}`), ending, riskCard(model, patient), visitsCard(model, patient)];
  }
  const arms = model.description.treatment && comparison(model);
  const forecast = forecastCard(model, patient, whatIfSection(model, patient));
  return [
    heading(model, `Patient ${id}`),
    riskCard(model, patient),
    arms && expectedEffectCard(model, patient, arms),
    h("div.with-aside", forecast, addVisitCard(model, patient)),
    groupsCard(model, patient),
    arms && treatmentCard(model, patient, arms),
    visitsCard(model, patient),
  ];
}

/** The forecast for someone who is not on record, and is not put there. */
export function newPatientTab(model) {
  const patient = new Patient(model, null);
  const description = card({ title: "About the patient" }, newPatientForm(model, patient));
  return [
    heading(model, "New patient"),
    h("div.with-aside.aside-first", description, forecastCard(model, patient)),
    model.description.event && riskCard(model, patient),
  ];
}

function heading(model, title) {
  return h("div.row.spread", h("h2.subject", title), patientFinder(model));
}

/** A search box that opens the patient with the id typed. `ontype` is told of each change. */
export function patientFinder(model, ontype) {
  const id = () => input.value.trim();
  const input = h("input", {
    type: "search",
    placeholder: "Patient id",
    "aria-label": "Patient id",
    autocomplete: "off",
    oninput: () => ontype?.(id()),
  });
  const onsubmit = (event) => {
    event.preventDefault();
    if (id()) go(links.patient(model, id()));
  };
  return h("form.finder", { role: "search", onsubmit }, input, h("button", "Open"));
}

// The patient's site, clinician and the like, each with its effect.

function groupsCard(model, patient) {
  const columns = groupsOf(model);
  if (columns.length === 0) return null;
  const content = region(async () => {
    if (patient.history.length === 0) return needsVisit();
    const levels = await Promise.all(columns.map((column) => currentLevel(model, column, patient)));
    const fact = (column, index) => [format.label(model, column), levelInWords(model, column, levels[index])];
    return facts(...columns.map(fact));
  });
  patient.addEventListener("visits", content.refresh);
  const about = [
    `Against the average, in ${levelScale(model).subject}. The forecast allows for this. `,
    h("a", { href: links.model(model, "groups") }, "Compare with the others"),
    ".",
  ];
  return card({ title: `Latest ${groupLabels(model)}`, about }, content);
}

function levelInWords(model, column, level) {
  if (!level) return "Not known, so taken for a new one";
  if (isNegligible(model, column)) return [h("strong", level.group), h("p", "The fit found no differences")];
  const { name, writer } = levelScale(model);
  const write = writer(level);
  const isListed = level.lower != null;
  const limits = isListed && ` (${format.interval(LEVEL)} ${format.range(level.lower, level.upper, write)})`;
  return [
    h("strong", level.group),
    h("p", `${name} `, h("strong", write(level.estimate)), limits),
    isListed && h("small", levelSize(level)),
  ];
}
