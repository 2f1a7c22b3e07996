// A fit's variance components and, for a linear mean, its coefficients, from /summary.

import { outcomeOf } from "../../clinic/outcome.js";
import { rewordTraining } from "../../clinic/warnings.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { warnings } from "../../widgets/messages.js";
import { table } from "../../widgets/tables.js";

export function estimateCards(model, summary) {
  return [varianceCard(model, summary), summary.coefficients && coefficientsCard(model, summary)];
}

function varianceCard(model, summary) {
  const { variance_components: components, share_between_clusters: between } = summary;
  const title = "Variance components";
  const cautions = warnings(ownWarnings(model, summary).map(rewordTraining));
  if (components.length === 0) return card({ title }, cautions);

  const varies = components.some(({ sd_low }) => sd_low !== null);
  const hasSlopes = components.some(isSlope);
  const hasSerial = components.some(({ source }) => source === "serial");
  const numeric = (title, cell, minor) => ({ title, cell, minor, numeric: true });
  const sdRange = ({ sd_low, sd_high }) => sd_low !== null && format.range(sd_low, sd_high, format.magnitude);
  const columns = [
    { title: "Source", cell: (component) => sourceName(model, component) },
    numeric("Variance", ({ variance }) => format.magnitude(variance)),
    numeric("SD", ({ sd }) => h("strong", format.magnitude(sd))),
    varies && numeric("SD, middle 90%", sdRange, true),
    hasSlopes && numeric("Correlation", (each) => each.correlations.map(format.correlation).join(", "), true),
    numeric("Share", ({ share }) => share !== null && format.finePercent(share)),
  ];
  const notes = [
    hasSerial && "The share between patients includes what two visits have in common of the serial term.",
    hasSlopes &&
      "The intercept's SD is where each slope's column is zero, at its first date or at its reference " +
        "level. Its share includes the slopes'. A slope's correlations are with the rows above it.",
    varies && "A variance that depends on the covariates is averaged over the data.",
    model.description.weight && "The residual is that of a visit with weight 1.",
    outcomeOf(model).residualNote,
  ].filter(Boolean);
  return card(
    { title, about: `What the covariates leave unexplained, in ${outcomeOf(model).linkQuantity}.` },
    h("p", h("strong", format.finePercent(between)), " of this variance lies between patients."),
    table(title, columns, components),
    notes.length > 0 && h("small", notes.join(" ")),
    cautions,
  );
}

/** The summary repeats the fit's warnings, which the page shows elsewhere. */
function ownWarnings(model, summary) {
  return summary.warnings.filter((warning) => !model.warnings.includes(warning));
}

const isSlope = ({ source, correlations }) => source === "random_effect" && correlations.length > 0;

function sourceName(model, component) {
  const { source, term } = component;
  if (isSlope(component)) return `Patient: slope on ${termName(model, term)}`;
  if (source === "group") return `${format.label(model, term)}: intercept`;
  return { random_effect: "Patient: intercept", serial: "Serial term", residual: "Residual" }[source];
}

function coefficientsCard(model, { coefficients, level }) {
  const { linkQuantity, coefficientsNote } = outcomeOf(model);
  // The standard error sets the decimal places of its row.
  const writer = ({ sd }) => format.estimateAmong([sd]);
  const numeric = (title, cell, minor) => ({ title, minor, numeric: true, cell: (c) => cell(c, writer(c)) });
  const limits = ({ lower, upper }, write) => lower !== null && format.range(lower, upper, write);
  const columns = [
    { title: "Term", cell: ({ term }) => termName(model, term) },
    numeric("Estimate", ({ estimate }, write) => h("strong", write(estimate))),
    numeric("Standard error", ({ sd }, write) => write(sd)),
    numeric(format.interval(level), limits, true),
  ];
  const notes = [
    "A number's coefficient is per unit, and a date's per day. A category's is against the level that is " +
      "not listed.",
    coefficientsNote,
    coefficients.some(({ estimate }) => estimate === null) && "A term with none is collinear with others.",
  ];
  return card(
    { title: "Coefficients", about: `Of the linear mean, in ${linkQuantity}.` },
    table("Coefficients", columns, coefficients),
    h("small", notes.filter(Boolean).join(" ")),
  );
}

/** The API names a term by its column or, for a category, as "column=level". */
function termName(model, term) {
  if (term === "after treatment_start") return "after the start of treatment";
  const column = model.columns.find(({ name, levels }) => levels?.some((one) => term === `${name}=${one}`));
  if (!column) return format.label(model, term);
  const level = format.cell(model, column.name, term.slice(`${column.name}=`.length));
  return `${format.label(model, column.name)} = ${level}`;
}
