// Importance and partial dependence, for the mean and for the two variances.

import * as api from "../../api.js";
import { dependenceChart } from "../../charts/diagnostics.js";
import { quantitiesIn } from "../../clinic/dependence.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { empty, warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";

export function driversTab(model) {
  const { residual, subject } = outcomeOf(model);
  const components = [
    {
      component: "mean",
      title: "The mean",
      about: `What moves ${subject} up or down. These need not be causes.`,
    },
    {
      component: "random_effect",
      title: "The variance between patients",
      about: "Which kinds of patient differ more from each other than their covariates explain.",
    },
    residual && {
      component: "residual",
      title: `The ${residual.title.toLowerCase()}`,
      about: residual.about,
    },
  ].filter(Boolean);
  return components.map((part) =>
    card(
      part,
      region(() => drivers(model, part.component)),
    ),
  );
}

async function drivers(model, component) {
  const answer = await api.importance(model, component);
  const used = answer.importance.filter(({ gain, frequency }) => gain > 0 || frequency > 0);
  if (used.length === 0)
    return empty("Constant", "This model takes it to be the same whatever the covariates.");

  let feature = used[0].feature;
  const curve = region(async () => {
    const dependence = await api.dependence(model, { component, feature });
    const quantities = quantitiesIn(model, dependence);
    return [
      quantities.map((each) => dependenceChart(model, dependence, each)),
      warnings(dependence.warnings),
    ];
  });
  const choose = (chosen) => {
    feature = chosen;
    curve.refresh();
  };
  const ranking = h(
    "div.ranking",
    { role: "radiogroup", "aria-label": "Covariate to draw" },
    used.map((entry, rank) => bar(model, entry, component, rank === 0, choose)),
  );
  return [
    h(
      "div.halves",
      h(
        "div.stack.tight",
        h("h3", "Importance"),
        h("small", "Share of the gain in fit. Choose a covariate to draw it."),
        ranking,
      ),
      h(
        "div.stack.tight",
        h("h3", "Partial dependence"),
        h("small", "Averaged over the other covariates."),
        curve,
      ),
    ),
    warnings(answer.warnings),
  ];
}

function bar(model, { feature, gain, frequency }, group, checked, choose) {
  return h(
    "label",
    { title: `Selected ${format.percent(frequency)} of the time` },
    h("input", { type: "radio", name: group, checked, onchange: () => choose(feature) }),
    h("span", format.label(model, feature)),
    h("progress", { value: gain, "aria-hidden": "true" }),
    h("span.numeric", gain < 0.005 ? "<1%" : format.percent(gain)),
  );
}
