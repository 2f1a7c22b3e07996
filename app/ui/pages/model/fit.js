// What a fit chose and estimated, and how it converged.

import * as api from "../../api.js";
import { traceChart } from "../../charts/diagnostics.js";
import { warningsOf } from "../../clinic/findings.js";
import { activeVersion, componentsOf, learnerName } from "../../clinic/fit.js";
import { groupsOf, treatmentGivenBy } from "../../clinic/groups.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, facts, part, smallPrint, warnings } from "../../widgets/cards.js";
import { region } from "../../widgets/region.js";
import { numeric, table } from "../../widgets/tables.js";

const POISSON_SIZE = 1000; // a negative binomial of this size is as good as a Poisson
const CALIBRATIONS = {
  shift: "a shift",
  spread: "the spread",
  excess_zeros: "excess zeros",
  repeats: "that a value tends to stay",
  cutpoints_by_arm: "each arm's cutpoints",
};

export function choicesCard(model) {
  const { chosen } = activeVersion(model);
  const learners = (component) => format.capital(format.list(chosen[component].learners.map(learnerName)));
  const slopes = chosen.random_slopes.map((column) => `a slope on ${format.label(model, column)}`);
  const cutpoints = chosen.cutpoints?.map(format.estimateAmong(chosen.cutpoints)) ?? [];
  const calibration = (chosen.calibration ?? []).map((name) => CALIBRATIONS[name]);
  return card(
    { title: "What the fit chose" },
    facts(
      ...Object.entries(componentsOf(model)).map(([component, title]) => [title, learners(component)]),
      ["Each patient's own", format.list(["An intercept", ...slopes])],
      ...groupsOf(model).map((column) => [`Each ${format.label(model, column)}'s own`, "An intercept"]),
      treatmentGivenBy(model) && ["Treatment", `Given by ${treatmentGivenBy(model)}`],
      ["Serial correlation", chosen.serial === "ou" ? halfLife(model, chosen) : "None"],
      chosen.negative_binomial_size && ["Negative binomial size", size(chosen)],
      chosen.dispersion < 1 && ["Dispersion", `${format.estimate(chosen.dispersion)} of a Poisson count's`],
      calibration.length > 0 && ["Learned from its errors", format.capital(format.list(calibration))],
      cutpoints.length > 1 && ["Cutpoints, in log-odds", cutpoints.join(", ")],
    ),
  );
}

function size({ negative_binomial_size: size }) {
  return size > POISSON_SIZE ? `Over ${POISSON_SIZE}: much like Poisson counts` : format.estimate(size);
}

function halfLife(model, { serial_range }) {
  return `Fades by half in ${timelineOf(model).duration(format.roundedSpan(serial_range * Math.LN2))}`;
}

// A fit's variance components and, for a linear mean, its coefficients, from /summary.

export function estimateCards(model, summary) {
  return [varianceCard(model, summary), summary.coefficients && coefficientsCard(model, summary)];
}

function varianceCard(model, summary) {
  const { variance_components: components, share_between_clusters: between } = summary;
  const title = "Variance components";
  const cautions = warnings(ownWarnings(model, summary));
  if (components.length === 0) return card({ title }, cautions);

  const varies = components.some(({ sd_low }) => sd_low !== null);
  const hasSlopes = components.some(isSlope);
  const hasSerial = components.some(({ source }) => source === "serial");
  const sdRange = ({ sd_low, sd_high }) => sd_low !== null && format.range(sd_low, sd_high, format.magnitude);
  const correlated = ({ correlations }) => correlations.map(format.correlation).join(", ");
  const columns = [
    { title: "Source", cell: (component) => sourceName(model, component) },
    numeric("Variance", ({ variance }) => format.magnitude(variance)),
    numeric("SD", ({ sd }) => h("strong", format.magnitude(sd))),
    varies && numeric("SD, middle 90%", sdRange, { minor: true }),
    hasSlopes && numeric("Correlation", correlated, { minor: true }),
    numeric("Share", ({ share }) => share !== null && format.finePercent(share)),
  ];
  const notes = smallPrint(
    hasSerial && "The share between patients includes what two visits have in common of the serial term.",
    hasSlopes &&
      "The intercept's SD is where each slope's column is zero, at its first date or at its reference " +
        "level. Its share includes the slopes'. A slope's correlations are with the rows above it.",
    varies && "A variance that depends on the covariates is averaged over the data.",
    model.description.weight && "The residual is that of a visit with weight 1.",
    outcomeOf(model).residualNote,
  );
  return card(
    { title, about: `What the covariates leave unexplained, in ${outcomeOf(model).linkQuantity}.` },
    h("p", h("strong", format.finePercent(between)), " of this variance lies between patients."),
    table(title, columns, components),
    notes,
    cautions,
  );
}

/** The summary repeats the fit's warnings, which the page shows elsewhere. */
function ownWarnings(model, summary) {
  return warningsOf(summary).filter((warning) => !warningsOf(model).includes(warning));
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
  const limits = (row) => row.lower !== null && format.range(row.lower, row.upper, writer(row));
  const columns = [
    { title: "Term", cell: ({ term }) => termName(model, term) },
    numeric("Estimate", (row) => h("strong", writer(row)(row.estimate))),
    numeric("Standard error", (row) => writer(row)(row.sd)),
    numeric(format.interval(level), limits, { minor: true }),
  ];
  const notes = smallPrint(
    "A number's coefficient is per unit, and a date's per day. A category's is against the level that is " +
      "not listed.",
    coefficientsNote,
    coefficients.some(({ estimate }) => estimate === null) && "A term with none is collinear with others.",
  );
  return card(
    { title: "Coefficients", about: `Of the linear mean, in ${linkQuantity}.` },
    table("Coefficients", columns, coefficients),
    notes,
  );
}

const FIRST = " × first visit";

/** The API names a term by its column or, for a category, as "column=level". */
function termName(model, term) {
  if (term === "after treatment_start") return "after the start of treatment";
  if (term.endsWith(FIRST)) return termName(model, term.slice(0, -FIRST.length)) + FIRST;
  const column = model.columns.find(({ name, levels }) => levels?.some((one) => term === `${name}=${one}`));
  if (!column) return format.label(model, term);
  const level = format.cell(model, column.name, term.slice(`${column.name}=`.length));
  return `${format.label(model, column.name)} = ${level}`;
}

// The log-likelihood of each stage of a fit, round by round.

const LEAST_GAIN = 1e-4; // per visit; a stage that gains less would draw as a flat line

export function convergenceCard(model) {
  return card(
    { title: "Convergence" },
    region(() => convergence(model)),
  );
}

/** A stage is one learner's run on one component, named as in "mean: tree". Each component gets a chart. */
async function convergence(model) {
  const trace = await api.trace(model);
  const stages = [...Map.groupBy(trace.rounds, ({ stage }) => stage)]
    .filter(([, rounds]) => Math.abs(rounds.at(-1).log_likelihood - rounds[0].log_likelihood) > LEAST_GAIN)
    .map(([stage, rounds]) => {
      const [component, learner = "all visits"] = stage.split(": ");
      return { component, learner, name: format.capital(learnerName(learner)), rounds };
    });
  if (stages.length === 0)
    return h("p.muted", "This fit was at its best from the first round, so there is no curve to show.");

  const panel = ([component, runs]) =>
    part(componentsOf(model)[component] ?? format.capital(component), traceChart(runs));
  return [
    h("div.thirds", [...Map.groupBy(stages, ({ component }) => component)].map(panel)),
    smallPrint(
      "Higher is better. Each line ends at the last round that the fit kept.",
      stages.some(({ rounds }) => rounds[0].validation_log_likelihood !== null) &&
        "Solid lines are for held-back visits, and dotted lines for training visits.",
    ),
    warnings(warningsOf(trace)),
  ];
}
