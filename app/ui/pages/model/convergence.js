// The log-likelihood of each stage of a fit, round by round.

import * as api from "../../api.js";
import { traceChart } from "../../charts/diagnostics.js";
import { componentsOf, learnerName } from "../../clinic/stages.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";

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
