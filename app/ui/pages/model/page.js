// The frame around everything about one model: its name, its note and its tabs.

import * as api from "../../api.js";
import { groupsOf } from "../../clinic/groups.js";
import { fittedView, outcomesOf } from "../../clinic/markers.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { go, links } from "../../links.js";
import { empty } from "../../widgets/cards.js";
import { menuField } from "../../widgets/controls.js";
import { effectsTab } from "../effects/page.js";
import { evaluationTab } from "../evaluation/page.js";
import { groupsTab } from "../groups.js";
import { patientTab } from "../patient/page.js";
import { reportTab } from "../report.js";
import { driversTab } from "./drivers.js";
import { overviewTab } from "./overview.js";
import { patientsTab } from "./patients.js";
import { heldBackLink, untrained, versionsTab } from "./versions.js";

const TABS = [
  { id: "overview", label: "Overview", show: overviewTab },
  { id: "patients", label: "Patients", show: patientsTab },
  { id: "effects", label: "Effects", show: effectsTab },
  { id: "groups", label: "Groups", show: groupsTab, isFor: (model) => groupsOf(model).length > 0 },
  { id: "drivers", label: "Drivers", show: driversTab },
  { id: "evaluation", label: "Evaluation", show: evaluationTab },
  { id: "report", label: "Report", show: reportTab },
  { id: "versions", label: "Versions", show: versionsTab },
];

/** `page` is the region that holds all this. Refreshing it fetches the model again. */
export async function modelPage(place, page) {
  const whole = await api.getModel(place.model).catch(api.nullIfAbsent);
  if (!whole) {
    return empty(
      `There is no model named “${place.model}”`,
      h("a", { href: links.models }, "See all models"),
    );
  }
  const model = whole.status === "ready" ? await fittedView(whole, place.marker) : whole;
  const version = model.active_version && h("span.badge", `Version ${model.active_version}`);
  const title = h(
    "header.title",
    h(
      "div.row.spread",
      h("div.row", h("h1", model.name), version, heldBackLink(model)),
      markerMenu(model, place),
    ),
    model.note && h("p.muted", model.note),
  );
  if (model.status !== "ready") return [title, untrained(model, page.refresh)];

  const offered = TABS.filter(({ isFor }) => isFor?.(model) ?? true);
  const current = offered.find(({ id }) => id === place.tab) ?? offered[0];
  const link = (tab) =>
    h("a", { href: links.model(model, tab.id), "aria-current": tab === current && "page" }, tab.label);
  const tabs = h("nav.row.tabs", { "aria-label": "Model" }, offered.map(link));
  const isOfPatient = ["patient", "newPatient", "enrol"].some((name) => name in place);
  return [title, tabs, isOfPatient ? patientTab(model) : current.show(model, page.refresh)];
}

/** Every page is about one outcome, which is the target until another is chosen. */
function markerMenu(model, place) {
  const items = outcomesOf(model);
  if (items.length === 1 || model.status !== "ready") return null;
  const chosen = items.find(({ marker }) => marker === model.marker);
  const choose = ({ marker }) => go(links.here({ marker }));
  return h(
    "div.inline.screen-only",
    menuField("Marker", { items, chosen, name: format.targetLabel, choose }),
  );
}
