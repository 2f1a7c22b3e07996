// A model at a glance: what it forecasts, how well, and how it was fitted.

import * as api from "../../api.js";
import { traceChart } from "../../charts/diagnostics.js";
import { fittedQuantity, isLog } from "../../clinic/scale.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, figures } from "../../widgets/cards.js";
import { empty, warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";
import { readingsCard } from "./readings.js";
import { validationCard } from "./validation.js";

const LEARNERS = {
  constant: "constant",
  none: "none",
  linear: "straight lines",
  mars: "bending lines (MARS)",
  tree: "trees",
};

export function overviewTab(model) {
  const version = model.versions.find(({ version }) => version === model.active_version);
  return [
    summary(model, version),
    warnings(model.warnings),
    validationCard(model),
    version.chosen && choicesCard(model, version.chosen),
    card(
      { title: "Convergence", about: "A fit has settled when its curves level off." },
      region(() => convergence(model)),
    ),
    readingsCard(model),
  ];
}

function summary(model, version) {
  const { target, time } = model.description;
  const added = model.n_observations - version.n_rows;
  const manner = [time && `by ${time}`, isLog(model) && "fitted on the log scale"].filter(Boolean);
  return h(
    "div.card",
    figures(
      { label: "Forecasts", value: target, detail: manner.join(", ") },
      { label: "Patients", value: format.whole(model.n_clusters) },
      {
        label: "Visits",
        value: format.whole(model.n_observations),
        detail: added !== 0 && `${format.signed(added)} since training`,
      },
      { label: "Trained", value: format.moment(version.finished_at) },
    ),
  );
}

function choicesCard(model, chosen) {
  const learned = ({ learners }) =>
    format.capital(format.list(learners.map((name) => LEARNERS[name] ?? name)) || "constant");
  const slopes = chosen.random_slopes.map((column) => `own slope on ${column}`);
  const facts = [
    ["Mean", learned(chosen.mean)],
    ["Variance between patients", learned(chosen.random_effect)],
    ["Residual variance", learned(chosen.residual)],
    ["Each patient has", format.capital(format.list(["own level", ...slopes]))],
    ["Drift over time", chosen.serial === "ou" ? drift(model, chosen) : "None"],
  ];
  return card(
    { title: "What the fit chose" },
    h(
      "dl.facts",
      facts.map(([term, fact]) => h("div", h("dt", term), h("dd", fact))),
    ),
  );
}

function drift(model, { serial_sd, serial_range }) {
  const time = model.columns.find(({ name }) => name === model.description.time);
  const unit = time.kind === "date" ? "days" : `(${time.name})`;
  return `SD ${format.estimate(serial_sd)}, half gone after ${format.estimate(serial_range * Math.LN2)} ${unit}`;
}

async function convergence(model) {
  const trace = await api.trace(model);
  if (trace.rounds.length < 2) return empty("No rounds to show", "This model was fitted in a single step.");
  const rounds = trace.rounds.map((round) => ({
    ...round,
    between: round.mean_g === null ? null : Math.sqrt(round.mean_g),
  }));
  const likelihood = traceChart(rounds, "Log-likelihood per visit", [
    { name: "Training", key: "log_likelihood" },
    { name: "Held back", key: "validation_log_likelihood" },
  ]);
  const spread = traceChart(rounds, `SD of ${fittedQuantity(model)}`, [
    { name: "Between patients", key: "between" },
    { name: "Residual", key: "mean_r" },
  ]);
  return [h("div.halves", likelihood, spread), warnings(trace.warnings)];
}
