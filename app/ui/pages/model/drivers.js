// Importance and partial dependence, for the mean and for the two variances.

import * as api from "../../api.js";
import { dependenceChart } from "../../charts/diagnostics.js";
import { fittedQuantity, isLog } from "../../clinic/scale.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { empty, warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";

export function driversTab(model) {
  const { target } = model.description;
  const spread = spreadOf(fittedQuantity(model), "estimate");
  const components = [
    {
      component: "mean",
      title: "The mean",
      about: `What moves ${target} up or down. These are associations, which need not be causes.`,
      quantity: isLog(model)
        ? { title: `Geometric mean of ${target}`, of: ({ estimate }) => Math.exp(estimate) }
        : { title: `Mean of ${target}`, of: ({ estimate }) => estimate },
    },
    {
      component: "random_effect",
      title: "The variance between patients",
      about: "Which kinds of patient differ more from each other than their covariates explain.",
      quantity: spread,
    },
    {
      component: "residual",
      title: "The residual variance",
      about: "When a single measurement strays further from the patient's own curve.",
      quantity: spread,
    },
  ];
  return components.map((part) =>
    card(
      part,
      region(() => drivers(model, part)),
    ),
  );
}

async function drivers(model, { component, quantity }) {
  const answer = await api.importance(model, component);
  const used = answer.importance.filter(({ gain, frequency }) => gain > 0 || frequency > 0);
  if (used.length === 0)
    return empty("Constant", "This model takes it to be the same whatever the covariates.");

  let feature = used[0].feature;
  const curve = region(async () => {
    const dependence = await api.dependence(model, { component, feature });
    const quantities = [quantity, ...slopeSpreads(dependence.points[0])];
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
    used.map((entry, rank) => bar(entry, component, rank === 0, choose)),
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

/** Patients may differ in their slopes as well as in their level. */
function slopeSpreads(point) {
  return Object.keys(point)
    .filter((key) => key.startsWith("variance:"))
    .map((key) => spreadOf(`the slope on ${key.slice("variance:".length)}`, key));
}

/** Variances are drawn as standard deviations, which have the units of the target. */
function spreadOf(what, key) {
  return { title: `SD of ${what}`, of: (point) => Math.sqrt(point[key]), fromZero: true };
}

function bar({ feature, gain, frequency }, group, checked, choose) {
  return h(
    "label",
    {
      title: `${feature}: ${format.percent(gain)} of the gain, ${format.percent(frequency)} of the selections`,
    },
    h("input", { type: "radio", name: group, checked, onchange: () => choose(feature) }),
    h("span", feature),
    h("progress", { value: gain, "aria-hidden": "true" }),
    h("span.numeric", gain < 0.005 ? "<1%" : format.percent(gain)),
  );
}
