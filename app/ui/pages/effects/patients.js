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
import { menuField } from "../../widgets/controls.js";
import { region } from "../../widgets/region.js";
import { numeric, paged, slicesOf, table } from "../../widgets/tables.js";

const PAGE = 10;

/** With a `course`, from `visitEffects`, all patients are compared at one of its visits. */
export function patientsCard(model, question, average, course) {
  const { column, noun } = outcomeOf(model).denominator || {};
  const over = column ? ` It is for their own ${noun} (${format.label(model, column)}).` : "";
  const hasStart = model.description.treatment_start != null;
  const later = hasStart ? ", or a later time if that visit precedes treatment" : "";
  const ownVisit = `as at their ${model.description.time ? "latest" : "next"} visit${later}`;
  const when = course ? "at the same visit for all, whether or not they were seen then" : ownVisit;

  let visit = course ? course.visits.at(-1) : null;
  const content = region((element) => {
    const timeOf = visit && course.timeOf.bind(null, visit);
    if (!average.heterogeneity?.detected) return byId(model, question, timeOf);
    return ranked(model, question, visit ?? average, timeOf, element);
  });
  const choose = (chosen) => {
    visit = chosen;
    content.refresh();
  };
  const menu = course && menuField("At", { items: course.visits, chosen: visit, name: ({ name }) => name, choose });
  const about = `Each patient's expected effect, ${when}.${over}`;
  return card({ title: "Patient by patient", about, tools: menu && h("div.inline", menu) }, content);
}

async function ranked(model, question, average, timeOf, element) {
  const effects = [];
  const cautions = [];
  for await (const batch of effectsOfEveryPatient(model, question, timeOf)) {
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

function byId(model, question, timeOf) {
  return paged({
    limit: PAGE,
    load: (page) => effectsOfPatients(model, question, page, timeOf),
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
