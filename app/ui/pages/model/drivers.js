// Importance and partial dependence, for the mean, the two variances and any event.

import * as api from "../../api.js";
import { dependenceChart } from "../../charts/diagnostics.js";
import { findArm, onArm } from "../../clinic/arms.js";
import { warningsOf } from "../../clinic/findings.js";
import { activeVersion } from "../../clinic/fit.js";
import { eventName, eventValidation } from "../../clinic/markers.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, empty, part, warnings } from "../../widgets/cards.js";
import { region } from "../../widgets/region.js";

export function driversTab(model) {
  const { residual, subject } = outcomeOf(model);
  const components = [
    model.description.event && {
      component: "event",
      title: `The risk of ${eventName(model)}`,
      about: "Which markers and covariates set patients' risks apart. These need not be causes.",
    },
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
  return components.map((each) =>
    card(
      each,
      region(() => drivers(model, each.component)),
    ),
  );
}

async function drivers(model, component) {
  const answer = await api.importance(model, component);
  const isClock = (feature) => component === "event" && feature === model.description.time;
  const used = answer.importance.filter(
    ({ feature, gain, frequency }) => (gain > 0 || frequency > 0) && !isClock(feature),
  );
  if (used.length === 0)
    return empty("Constant", "This model takes it to be the same whatever the covariates.");

  let feature = used[0].feature;
  const curve = region(async () => {
    const dependence = await api.dependence(model, { component, feature });
    const quantities = quantitiesIn(model, dependence);
    return [
      quantities.map((each) => dependenceChart(model, dependence, each)),
      warnings(warningsOf(dependence)),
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
      part(
        "Importance",
        h(
          "small",
          `Share of the ${component === "event" ? "variance of the log hazard" : "gain in fit"}. ` +
            "Choose a covariate to draw it.",
        ),
        ranking,
      ),
      part("Partial dependence", h("small", "Averaged over the other covariates."), curve),
    ),
    warnings(warningsOf(answer)),
  ];
}

function bar(model, { feature, gain, frequency }, group, checked, choose) {
  return h(
    "label",
    { title: `${group === "event" ? "Leads" : "Selected"} ${format.percent(frequency)} of the time` },
    h("input", { type: "radio", name: group, checked, onchange: () => choose(feature) }),
    h("span", format.label(model, feature)),
    h("progress", { value: gain, "aria-hidden": "true" }),
    h("span.numeric", gain < 0.005 ? "<1%" : format.percent(gain)),
  );
}

// Partial dependence in the user's units.

const SLOPE = "variance:"; // starts the field of each random slope

/** What there is to draw in an answer of /partial-dependence, each as `{ title, of: (point) => number }`. */
function quantitiesIn(model, { component, points }) {
  if (component === "event") return [riskFromEntry(model)];
  if (component === "mean") return [outcomeOf(model).mean];
  if (component === "residual") return [outcomeOf(model).residual.quantity];
  const slopes = Object.keys(points[0]).filter((key) => key.startsWith(SLOPE));
  return [...level(model), ...slopes.map((key) => spread(`the slope on ${key.slice(SLOPE.length)}`, key))];
}

function riskFromEntry(model) {
  const horizon = eventValidation(model)?.usual_horizon;
  const when = horizon ? `within ${timelineOf(model).duration(horizon)} of` : "after";
  const title = `Risk, %, ${when} a first visit`;
  return { title, of: ({ estimate }) => 100 * estimate, fromZero: true };
}

/**
 * A patient's level is read at the origin of each slope's column. Where that is a zero far from the data, as
 * with calendar years, it says nothing.
 */
function level(model) {
  const { random_slopes } = activeVersion(model).chosen;
  const columns = model.columns.filter(({ name }) => random_slopes.includes(name));
  const isFarFromZero = ({ kind, low, high }) => kind === "number" && Math.max(low, -high) > high - low;
  if (columns.some(isFarFromZero)) return [];
  const origins = columns.map((column) => origin(model, column));
  return [spread([outcomeOf(model).linkQuantity, ...origins].join(" "), "estimate")];
}

/** Zero, the start of the training dates, the control arm, or the first category. */
function origin(model, { name, kind, low, levels }) {
  const { treatment, control } = model.description;
  if (kind === "date") return `on ${format.date(low)}`;
  if (name === treatment) return onArm(model, findArm(model, control) ?? levels[0]);
  return `at ${name} ${levels ? format.cell(model, name, levels[0]) : 0}`;
}

/** Variances are drawn as standard deviations, which have the units of the mean. */
function spread(what, key) {
  return { title: `SD of ${what}`, of: (point) => Math.sqrt(point[key]), fromZero: true };
}
