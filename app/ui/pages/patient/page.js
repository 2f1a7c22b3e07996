// One patient's page, and the page for a patient who is not on record.

import { may } from "../../access.js";
import * as api from "../../api.js";
import { asOfInWords, countingFrom, timeInPlace } from "../../clinic/as-of.js";
import { currentLevel, groupLabels, groupsOf, levelScale } from "../../clinic/groups.js";
import { endInWords } from "../../clinic/markers.js";
import { Patient } from "../../clinic/patient.js";
import { visitsOf } from "../../clinic/record.js";
import { timelineOf } from "../../clinic/timeline.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { currentPlace, go, keepInPlace, links } from "../../links.js";
import { card, facts, needsVisit, notice } from "../../widgets/cards.js";
import { actionButton, confirmLoss } from "../../widgets/controls.js";
import { region } from "../../widgets/region.js";
import { asOfField, silenceNotice } from "../as-of.js";
import { comparison } from "../comparison.js";
import { isNegligible, levelSize } from "../groups.js";
import { expectedEffectCard, treatmentCard } from "./effects.js";
import { enrolCard, notOnRecord } from "./enrol.js";
import { followUpCard } from "./follow-up.js";
import { forecastCard } from "./forecast.js";
import { riskCard } from "./risk.js";
import { addVisitCard, visitsCard } from "./visits.js";
import { newPatientForm, whatIfSection } from "./what-if.js";
import { whyCard } from "./why.js";

/** The page that the address names: of a `patient`, a `newPatient`, or one to `enrol`. */
export function patientTab(model) {
  let news = null; // what the last page did, for the next to say
  const tab = region(async () => {
    const { patient: id, enrol } = currentPlace();
    const turnTo = (id, message) => {
      if (!tab.isConnected) return;
      news = message;
      keepInPlace({ patient: id, enrol: null });
      tab.refresh().then(() => scrollTo(0, 0));
    };
    if (enrol !== undefined)
      return [heading(model, "Enrol a patient"), await enrolCard(model, enrol, turnTo)];
    if (id === undefined) return newPatientPage(model);
    const patient = new Patient(model, id);
    await patient.load();
    const said = news && h("div.stack.tight", { role: "status" }, news);
    patient.addEventListener("record", () => said?.remove());
    const isOnRecord = patient.history.length > 0;
    const readAgain = async () => patient.readAt(await countingFrom(model));
    return [
      heading(model, `Patient ${patient.id}`, isOnRecord && asOfField(model, patient.now, readAgain)),
      said,
      isOnRecord ? recordPage(model, patient, turnTo) : await notOnRecord(model, id),
    ];
  });
  return tab;
}

function recordPage(model, patient, turnTo) {
  const ahead = Math.max(Number(currentPlace().ahead) || 0, 0); // how far the worklist looked
  if (model.description.time && patient.canBeForecast) {
    patient.lookAheadTo(timeInPlace(model, "to") ?? timelineOf(model).after(patient.origin, ahead));
  }
  const arms = model.description.treatment && comparison(model);
  const forecasts = {
    effect: arms && expectedEffectCard(model, patient, arms),
    forecast: forecastCard(model, patient, whatIfSection(model, patient)),
    why: whyCard(model, patient),
    arms: arms && treatmentCard(model, patient, arms),
  };
  const standing = h("div.feedback.stack.tight");
  function showStanding() {
    fill(standing, standingNotices(model, patient));
    for (const card of Object.values(forecasts)) if (card) card.hidden = !patient.isFollowed;
  }
  showStanding();
  patient.addEventListener("visits", showStanding);
  patient.addEventListener("record", () => patient.history.length > 0 || turnTo(patient.id, null));
  const refusal = notice("error", "Nothing was stored. This record was erased after the page was opened.");
  patient.addEventListener("erased", () => turnTo(patient.id, refusal));
  const forms = [may("write") && addVisitCard(model, patient), followUpCard(model, patient)];
  const aside = forms.some(Boolean) && h("div.stack", forms);
  return [
    standing,
    riskCard(model, patient, ahead),
    forecasts.effect,
    h(aside ? "div.with-aside" : "div", h("div.stack", forecasts.forecast, forecasts.why), aside),
    groupsCard(model, patient),
    forecasts.arms,
    visitsCard(model, patient),
    may("admin") && eraseCard(model, patient, turnTo),
  ];
}

/** Why nothing is forecast, or not from the whole record. */
function standingNotices(model, { end, now, known, hasLaterVisits }) {
  const ending =
    end && h("span", h("strong", `${endInWords(model, end)}. `), "Nothing is forecast after it.");
  if (ending) return h("p.card.verdict", ending);
  const when = hasLaterVisits && asOfInWords(model, now.asOf);
  const later =
    known.length > 0
      ? `Visits after ${when} are left out of the forecasts.`
      : `This patient had not been seen by ${when}.`;
  return [silenceNotice(model, now), hasLaterVisits && notice("warning", later)];
}

function eraseCard(model, patient, turnTo) {
  const feedback = h("div.feedback");
  async function erase() {
    const visits = format.count(visitsOf(patient).length, "visit");
    const loss =
      `Their id and ${visits} will be removed from “${model.name}” for good. ` +
      "What the model learned from them stays until it is retrained.";
    if (!(await confirmLoss(`Erase patient ${patient.id}?`, loss, "Erase"))) return;
    await api.eraseCluster(model, patient.id).catch(api.nullIfAbsent);
    turnTo(patient.id, notice("success", "The patient has been erased."));
  }
  const tools = actionButton("button.caution", "Erase this patient", feedback, erase);
  return card(
    { title: "Erase", about: "Removes the whole record, as when consent is withdrawn.", tools },
    feedback,
  );
}

/** The forecast for someone who is not on record, and is not put there. */
async function newPatientPage(model) {
  const patient = new Patient(model, null);
  const { asOf, latest, isWithheld } = await countingFrom(model);
  const form = newPatientForm(model, patient, isWithheld ? latest : asOf);
  return [
    heading(model, "New patient"),
    h("div.with-aside.aside-first", card({ title: "About the patient" }, form), forecastCard(model, patient)),
    model.description.event && riskCard(model, patient),
  ];
}

function heading(model, title, asOf) {
  return h(
    "div.row.spread",
    h("h2.subject", title),
    h("div.inline.row.controls", asOf, patientFinder(model)),
  );
}

/** A search box that opens the patient with the id typed. `ontype` is told of each change. */
export function patientFinder(model, ontype) {
  const id = () => input.value.trim();
  const input = h("input", {
    type: "search",
    value: currentPlace().search,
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
    if (patient.rows.length === 0) return needsVisit();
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
  const limits =
    isListed && ` (${format.interval(api.LEVEL)} ${format.range(level.lower, level.upper, write)})`;
  return [
    h("strong", level.group),
    h("p", `${name} `, h("strong", write(level.estimate)), limits),
    isListed && h("small", levelSize(level)),
  ];
}
