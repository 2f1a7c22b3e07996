// One patient: the forecast, the form that adds a visit, the comparison of arms, and the visits.

import { Patient } from "../../clinic/patient.js";
import { h } from "../../dom.js";
import { addVisitCard } from "./add-visit.js";
import { patientFinder } from "./finder.js";
import { forecastCard } from "./forecast.js";
import { treatmentCard } from "./treatment.js";
import { visitsCard } from "./visits.js";

export async function patientTab(model, id) {
  const patient = new Patient(model, id);
  await patient.load();
  return [
    h("div.row.spread", h("h2.subject", `Patient ${id}`), patientFinder(model)),
    h("div.with-aside", forecastCard(model, patient), addVisitCard(model, patient)),
    model.description.treatment && treatmentCard(model, patient),
    visitsCard(model, patient),
  ];
}
