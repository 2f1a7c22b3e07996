// The model report: one document to print and file. Most of its cards are those of the other tabs.

import * as api from "../../api.js";
import { groupsOf } from "../../clinic/groups.js";
import { activeVersion } from "../../clinic/method.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, facts } from "../../widgets/cards.js";
import { actionButton } from "../../widgets/controls.js";
import { loading } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";
import { spreadSummary } from "../groups/spread.js";
import { choicesCard } from "../model/choices.js";
import { estimateCards } from "../model/estimates.js";
import { forecastValidationCard } from "../model/forecast-validation.js";
import { readingsCard } from "../model/readings.js";
import { validationCard } from "../model/validation.js";
import { dataCard, methodCard } from "./description.js";
import { effectsChapter } from "./effects.js";
import { limitsCard, warningsCard } from "./limits.js";

const POLL_INTERVAL = 100; // milliseconds

export function reportTab(model) {
  // The style sheet prints this at the foot of every page.
  const footer = `${model.name}, version ${model.active_version}`;
  document.documentElement.style.setProperty("--report-footer", JSON.stringify(footer));

  const content = region(async () => report(model, await api.summary(model)), loading("Writing the report…"));
  const feedback = h("div.feedback");
  const button = actionButton("button.primary", "Print", feedback, () => printWhenComplete(content));
  const about = "To keep it as a file, choose “Save as PDF” in the print dialog.";
  return [
    h("div.row.spread.screen-only", h("p.muted", about), button),
    feedback,
    h("article.report", { "aria-label": "Model report" }, content),
  ];
}

async function printWhenComplete(content) {
  while (content.isConnected && content.matches("[aria-busy=true], :has([aria-busy=true])")) {
    await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL));
  }
  if (content.querySelector("[role=alert]")) {
    throw new Error("A part of the report could not be loaded. Reload the page before you print it.");
  }
  if (content.isConnected) print();
}

function report(model, summary) {
  const groupCard = (column) =>
    card({ title: `Differences by ${format.label(model, column)}` }, spreadSummary(model, column));
  const chapters = [
    ["Data", dataCard(model, summary), readingsCard(model, summary.data.n_group_levels)],
    [
      "Method",
      methodCard(model, summary),
      choicesCard(model),
      estimateCards(model, summary),
      groupsOf(model).map(groupCard),
    ],
    ["Validation and calibration", forecastValidationCard(model, { forPrint: true }), validationCard(model)],
    model.description.treatment && ["Treatment effects", effectsChapter(model)],
    ["Warnings and limits", warningsCard(model), limitsCard(model)],
  ];
  const chapter = ([title, ...content], index) =>
    h("section.chapter", h("h2", `${index + 1}. ${title}`), content);
  return [heading(model), chapters.filter(Boolean).map(chapter)];
}

function heading(model) {
  const nWarnings = model.warnings.length;
  return h(
    "header.stack",
    h("div.title", h("h1", `Model report: ${model.name}`), model.note && h("p.muted", model.note)),
    facts(
      ["Version", model.active_version],
      ["Trained", format.timestamp(activeVersion(model).finished_at)],
      ["Report made", format.timestamp(new Date().toISOString())],
      ["Warnings from training", nWarnings > 0 ? `${nWarnings}, in the last section` : "None"],
    ),
  );
}
