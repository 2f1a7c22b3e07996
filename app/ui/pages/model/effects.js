// The treatment's average effect, and every patient's own.

import * as api from "../../api.js";
import { intervalChart, rankedEffectsChart } from "../../charts/effects.js";
import { armName, latestEffects } from "../../clinic/effects.js";
import { effectScale, isLog } from "../../clinic/scale.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { go, links } from "../../links.js";
import { card, figures } from "../../widgets/cards.js";
import { empty, loading, warnings } from "../../widgets/messages.js";
import { paged, slicesOf, table } from "../../widgets/tables.js";
import { comparison, effectFigure, intervalNote } from "../comparison.js";

export function effectsTab(model) {
  if (!model.description.treatment) {
    return h(
      "div.card",
      empty("This model has no treatment", "To compare arms, train a model and pick a treatment column."),
    );
  }
  const { menus, panel } = comparison(model);
  return [
    card(
      {
        title: "Average effect",
        about: "Over all the visits on record.",
        tools: menus,
      },
      panel((arms) => average(model, arms), loading("Estimating the average effect…")),
    ),
    card(
      {
        title: "Patient by patient",
        about: "Each patient's effect, with their covariates as at their latest visit.",
      },
      panel((arms, element) => everyPatient(model, arms, element)),
    ),
  ];
}

async function average(model, arms) {
  const answer = await api.averageEffect(model, arms);
  const effect = effectScale(model).read(answer);
  const basis = `${format.count(answer.n_rows, "visit")} of ${format.count(answer.n_clusters, "patient")}`;
  return [
    h(
      "div.halves.centred",
      h("div.stack", h("p.verdict", inWords(model, effect, arms)), figures(effectFigure(model, effect))),
      intervalChart(model, effect, arms),
    ),
    warnings(answer.warnings),
    h(
      "small",
      `A doubly robust estimate from ${basis}. It is the treatment's doing only if the arms were `,
      "randomised, or if the covariates hold all that decided who got which.",
    ),
  ];
}

function inWords(model, { estimate, lower, upper }, { treated, control }) {
  const { none } = effectScale(model);
  const target = format.targetLabel(model);
  const [first, second] = [armName(model, treated), armName(model, control)];
  if (lower <= none && none <= upper) {
    return [
      h("strong", "No clear effect."),
      ` The data fit both a lower and a higher ${target} on ${first} than on ${second}.`,
    ];
  }
  const size = (isLog(model) ? format.percent : format.estimate)(Math.abs(estimate - none));
  const change = `${size} ${estimate < none ? "lower" : "higher"}`;
  return [`On average, ${target} is `, h("strong", change), ` on ${first} than on ${second}.`];
}

async function everyPatient(model, arms, element) {
  const effects = [];
  const cautions = [];
  for await (const batch of latestEffects(model, arms)) {
    if (!element.isConnected) return null; // the user has moved on
    effects.push(...batch.effects);
    cautions.push(...batch.warnings);
    element
      .querySelector(".loading")
      ?.replaceWith(loading(`${format.whole(effects.length)} of ${format.count(batch.total, "patient")}…`));
  }
  if (effects.length === 0) return empty("No patients", "This model has no visits on record.");
  effects.sort((a, b) => a.estimate - b.estimate);
  return [
    rankedEffectsChart(model, effects, arms, ({ cluster }) => go(links.patient(model, cluster))),
    intervalNote(),
    warnings(cautions),
    paged({
      limit: 10,
      load: slicesOf(effects),
      show: (page) => table("Effects", effectColumns(model, arms), page),
    }),
  ];
}

function effectColumns(model, { treated, control }) {
  const { write } = effectScale(model);
  const numeric = (title, cell) => ({ title, cell, numeric: true });
  return [
    { title: "Patient", cell: ({ cluster }) => h("a", { href: links.patient(model, cluster) }, cluster) },
    numeric(`On ${armName(model, treated)}`, (effect) => format.estimate(effect.treated_estimate)),
    numeric(`On ${armName(model, control)}`, (effect) => format.estimate(effect.control_estimate)),
    numeric("Effect", ({ estimate }) => h("strong", write(estimate))),
    numeric(`${format.percent(api.LEVEL)} interval`, ({ lower, upper }) => format.range(lower, upper, write)),
  ];
}
