// One patient's page, and the page for a patient who is not on record.

import { Patient } from "../../clinic/patient.js";
import { h } from "../../dom.js";
import { card } from "../../widgets/cards.js";
import { comparison } from "../comparison.js";
import { addVisitCard } from "./add-visit.js";
import { expectedEffectCard } from "./expected-effect.js";
import { patientFinder } from "./finder.js";
import { forecastCard } from "./forecast.js";
import { groupsCard } from "./groups.js";
import { treatmentCard } from "./treatment.js";
import { visitsCard } from "./visits.js";
import { newPatientForm, whatIfSection } from "./what-if.js";

/** `span` is how far the worklist looked ahead, if the reader comes from there. */
export async function patientTab(model, id, span) {
  const patient = new Patient(model, id);
  await patient.load();
  if (Number.isFinite(span) && model.description.time && patient.canBeForecast) patient.lookAheadBy(span);
  const arms = model.description.treatment && comparison(model);
  const forecast = forecastCard(model, patient, whatIfSection(model, patient));
  return [
    heading(model, `Patient ${id}`),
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
  ];
}

function heading(model, title) {
  return h("div.row.spread", h("h2.subject", title), patientFinder(model));
}
