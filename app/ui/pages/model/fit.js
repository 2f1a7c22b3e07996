// What a fit chose, and how it converged.

import * as api from "../../api.js";
import { traceChart } from "../../charts/diagnostics.js";
import { groupsOf, treatmentGivenBy } from "../../clinic/groups.js";
import { componentsOf, learnerName } from "../../clinic/stages.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";
import { isNegligible, spreadText } from "../groups/spread.js";

const LEAST_GAIN = 1e-4; // per visit; a stage that gains less would draw as a flat line
const POISSON_SIZE = 1000;

export function choicesCard(model, chosen) {
  const slopes = chosen.random_slopes.map((column) => `a slope on ${column}`);
  const facts = [
    ...Object.entries(componentsOf(model)).map(([key, title]) => [
      title,
      format.list(chosen[key].learners.map(learnerName)),
    ]),
    ["Each patient's own", format.list(["a level", ...slopes])],
    ...groupsOf(model).map((column) => [`Each ${format.label(model, column)}'s own`, ownLevel(model, column)]),
    treatmentGivenBy(model) && ["Treatment", `given by ${treatmentGivenBy(model)}`],
    ["Drift over time", chosen.serial === "ou" ? drift(model, chosen) : "none"],
    chosen.negative_binomial_size && ["Negative binomial size", size(chosen)],
    chosen.cutpoints?.length > 1 && [
      "Cutpoints, in log-odds",
      chosen.cutpoints.map(format.estimate).join(", "),
    ],
  ].filter(Boolean);
  const fact = ([term, text]) => h("div", h("dt", term), h("dd", format.capital(text)));
  return card({ title: "What the fit chose" }, h("dl.facts", facts.map(fact)));
}

function ownLevel(model, column) {
  return `a level, with an SD of ${isNegligible(model, column) ? "about 0" : spreadText(model, column)}`;
}

function size({ negative_binomial_size: size }) {
  return size > POISSON_SIZE ? `over ${POISSON_SIZE}: much like Poisson counts` : format.estimate(size);
}

function drift(model, { serial_range }) {
  return `fades by half in ${timelineOf(model).duration(format.roundedSpan(serial_range * Math.LN2))}`;
}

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
    h(
      "div.stack.tight",
      h("h3", componentsOf(model)[component] ?? format.capital(component)),
      traceChart(runs),
    );
  return [
    h("div.thirds", [...Map.groupBy(stages, ({ component }) => component)].map(panel)),
    h(
      "small",
      "Higher is better. Each line ends at the last round that the fit kept.",
      stages.some(({ rounds }) => rounds[0].validation_log_likelihood !== null) &&
        " Solid lines are for held-back visits, and dotted lines for training visits.",
    ),
    warnings(trace.warnings),
  ];
}
