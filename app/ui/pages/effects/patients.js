// Each patient's expected effect. They are put in order only if the data show that they differ.

import { rankedEffectsChart } from "../../charts/effects.js";
import { onArm } from "../../clinic/arms.js";
import { effectsOfEveryPatient, effectsOfPatients } from "../../clinic/effects.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { effectScale } from "../../clinic/scale.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { go, links } from "../../links.js";
import { card, empty, loading, warnings } from "../../widgets/cards.js";
import { region } from "../../widgets/region.js";
import { numeric, paged, slicesOf, table } from "../../widgets/tables.js";

const PAGE = 10;

export function patientsCard(model, question, average) {
  const hasStart = model.description.treatment_start != null;
  const later = hasStart ? ", or a later time if that visit precedes treatment" : "";
  const visit = model.description.time ? "latest" : "next";
  const { column, noun } = outcomeOf(model).denominator || {};
  const over = column ? ` It is for their own ${noun} (${format.label(model, column)}).` : "";
  const about = `Each patient's expected effect, as at their ${visit} visit${later}.${over}`;
  const content = average.heterogeneity?.detected
    ? region((element) => ranked(model, question, average, element))
    : byId(model, question);
  return card({ title: "Patient by patient", about }, content);
}

async function ranked(model, question, average, element) {
  const effects = [];
  const cautions = [];
  for await (const batch of effectsOfEveryPatient(model, question)) {
    if (!element.isConnected) return null; // the user has moved on
    effects.push(...batch.items.filter(({ precedesTreatment }) => !precedesTreatment));
    cautions.push(...batch.warnings);
    element
      .querySelector(".loading")
      ?.replaceWith(loading(`${format.whole(effects.length)} of ${format.count(batch.total, "patient")}…`));
  }
  if (effects.length === 0) return empty("No patients", "This model has no visits on record.");
  effects.sort((a, b) => a.estimate - b.estimate);
  const open = ({ cluster }) => go(links.patient(model, cluster));
  return [
    rankedEffectsChart(model, effects, question, average.estimate, open),
    h("small", "Where two patients' intervals overlap widely, the data do not settle their order."),
    warnings(cautions),
    paged({ limit: PAGE, load: slicesOf(effects), show: (page) => effectsTable(model, question, page) }),
  ];
}

function byId(model, question) {
  return paged({
    limit: PAGE,
    load: (page) => effectsOfPatients(model, question, page),
    show: (page, answer) => [effectsTable(model, question, page), warnings(answer.warnings)],
  });
}

function effectsTable(model, { treated, control, level }, effects) {
  const { writer, short } = effectScale(model);
  const { estimate: writeEstimate } = outcomeOf(model);
  const { time } = model.description;
  const hasLimits = effects.every(({ lower }) => lower != null);
  const intervalOf = (effect) => (hasLimits ? effect : effect.realised);
  const write = writer(...effects.map(intervalOf));
  const limits = ({ lower, upper }) => format.range(lower, upper, write);
  const columns = [
    { title: "Patient", cell: ({ cluster }) => h("a", { href: links.patient(model, cluster) }, cluster) },
    numeric(`Expected effect${short && ` in${short}`}`, ({ estimate }) => h("strong", write(estimate))),
    numeric(format.interval(level) + (hasLimits ? "" : " at one visit"), (effect) =>
      limits(intervalOf(effect)),
    ),
    time && numeric(format.label(model, time), ({ row }) => format.cell(model, time, row[time])),
    numeric(format.capital(onArm(model, treated)), (effect) => writeEstimate(effect.treated_estimate)),
    numeric(format.capital(onArm(model, control)), (effect) => writeEstimate(effect.control_estimate)),
  ];
  return table("Effects", columns, effects);
}
