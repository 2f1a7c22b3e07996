// One patient: the expected effect, the forecast, the form that adds a visit, the two arms, and the visits.

import { Patient } from "../../clinic/patient.js";
import { h } from "../../dom.js";
import { comparison } from "../comparison.js";
import { addVisitCard } from "./add-visit.js";
import { expectedEffectCard } from "./expected-effect.js";
import { patientFinder } from "./finder.js";
import { forecastCard } from "./forecast.js";
import { treatmentCard } from "./treatment.js";
import { visitsCard } from "./visits.js";

export async function patientTab(model, id) {
  const patient = new Patient(model, id);
  await patient.load();
  const arms = model.description.treatment && comparison(model);
  return [
    h("div.row.spread", h("h2.subject", `Patient ${id}`), patientFinder(model)),
    arms && expectedEffectCard(model, patient, arms),
    h("div.with-aside", forecastCard(model, patient), addVisitCard(model, patient)),
    arms && treatmentCard(model, patient, arms),
    visitsCard(model, patient),
  ];
}
