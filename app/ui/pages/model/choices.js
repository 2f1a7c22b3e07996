// The learners and the terms that a fit chose.

import { groupsOf, treatmentGivenBy } from "../../clinic/groups.js";
import { activeVersion } from "../../clinic/method.js";
import { componentsOf, learnerName } from "../../clinic/stages.js";
import { timelineOf } from "../../clinic/timeline.js";
import * as format from "../../format.js";
import { card, facts } from "../../widgets/cards.js";

const POISSON_SIZE = 1000; // a negative binomial of this size is as good as a Poisson

export function choicesCard(model) {
  const { chosen } = activeVersion(model);
  const learners = (component) => format.capital(format.list(chosen[component].learners.map(learnerName)));
  const slopes = chosen.random_slopes.map((column) => `a slope on ${format.label(model, column)}`);
  const cutpoints = chosen.cutpoints?.map(format.estimateAmong(chosen.cutpoints)) ?? [];
  return card(
    { title: "What the fit chose" },
    facts(
      ...Object.entries(componentsOf(model)).map(([component, title]) => [title, learners(component)]),
      ["Each patient's own", format.list(["An intercept", ...slopes])],
      ...groupsOf(model).map((column) => [`Each ${format.label(model, column)}'s own`, "An intercept"]),
      treatmentGivenBy(model) && ["Treatment", `Given by ${treatmentGivenBy(model)}`],
      ["Serial correlation", chosen.serial === "ou" ? halfLife(model, chosen) : "None"],
      chosen.negative_binomial_size && ["Negative binomial size", size(chosen)],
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
