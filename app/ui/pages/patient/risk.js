// A patient's risk of the event: ahead, beside their markers, and as it stood at each visit.

import * as api from "../../api.js";
import { markerChart, riskChart } from "../../charts/risk.js";
import { asOfInWords } from "../../clinic/as-of.js";
import { warningsOf } from "../../clinic/findings.js";
import { eventName, eventValidation, measures, outcomesOf } from "../../clinic/markers.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { spansAhead, timelineOf, timeUnit } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { links } from "../../links.js";
import { card, figures, needsVisit, part, warnings } from "../../widgets/cards.js";
import { menuField } from "../../widgets/controls.js";
import { region } from "../../widgets/region.js";

const MOST_VISITS = 20; // at which the risk is shown as it stood, since each takes a request

/**
 * Null for a model with one outcome and no event. Without an event it has only the markers.
 * `ahead` is how far the worklist looked, if the reader comes from there.
 */
export function riskCard(model, patient, ahead) {
  const { event, markers, time } = model.description;
  if (!time || !(event || markers)) return null;
  const usual = spansOf(model);
  let span = ahead || usual[Math.min(1, usual.length - 1)];
  const spans = [...new Set([...usual, span])].sort((a, b) => a - b);
  const content = region(async () => {
    if (patient.known.length === 0 && !(event && patient.scenario)) return needsVisit();
    const isOver = !patient.isFollowed;
    const end = isOver
      ? (patient.end?.event_time ?? patient.known.at(-1)[time])
      : timelineOf(model).after(patient.origin, span);
    const [future, moved, charts] = await Promise.all([
      event && !isOver && risksAhead(model, patient, end),
      event && risksAtVisits(model, patient, span),
      markerCharts(model, patient, end),
    ]);
    if (!event) return charts;
    const risks = h("div.stack", future && curve(model, future, span), movement(model, moved, span));
    return [h(charts ? "div.halves" : "div", risks, charts), future && warnings(future.cautions)];
  });
  for (const change of ["visits", "scenario"]) patient.addEventListener(change, content.refresh);
  const choose = (chosen) => {
    span = chosen;
    content.refresh();
  };
  const menu = menuField("Within", { items: spans, chosen: span, name: timelineOf(model).duration, choose });
  return card(
    { title: event ? `Risk of ${eventName(model)}` : "Markers", tools: h("div.inline", menu) },
    content,
  );
}

/** The horizons that were validated or, of many months, whole years up to the last of those. */
function spansOf(model) {
  const spans = eventValidation(model)?.by_horizon.map(({ horizon }) => horizon) ?? spansAhead(model);
  const years = [12, 24, 36, 60, 120].filter((months) => months <= spans.at(-1));
  return timeUnit(model) === "month" && years.length > 2 ? years : spans;
}

/** From the last time at which the patient is taken to be free of the event, under any what-if. */
async function risksAhead(model, patient, end) {
  const timeline = timelineOf(model);
  const { cells, fields } = patient.scenario ?? patient.present;
  const positions = timeline.steps(patient.origin, end);
  const rows = positions.map((position) => ({ ...cells, ...timeline.cells(position) }));
  const answer = await api.risk(model, rows, {
    ...fields,
    ...(patient.id === null && { as_of: patient.origin }),
  });
  const points = answer.risks.map((risk, index) => ({ ...risk, position: positions[index] }));
  return {
    points,
    isSupposed: Boolean(patient.scenario),
    cautions: warningsOf(answer, () => "the end of this curve"),
  };
}

async function risksAtVisits(model, patient, span) {
  const { after, cells } = timelineOf(model);
  const times = [...new Set(patient.known.map((row) => row[model.description.time]))];
  const ask = async (position) => {
    const row = { ...patient.idCells, ...cells(after(position, span)) };
    return { ...(await api.risk(model, [row], { as_of: position })).risks[0], position };
  };
  const risks = await Promise.all(times.slice(-MOST_VISITS).map(ask));
  return risks.filter(({ event }) => event === null);
}

function curve(model, { points, isSupposed }, span) {
  const { duration } = timelineOf(model);
  const [first, last] = [points[0], points.at(-1)];
  const within = isSupposed ? "As supposed, within" : "Within";
  const title = `${within} ${duration(span)} of ${asOfInWords(model, first.position)}`;
  const detail = `${format.interval(api.LEVEL)} ${format.range(last.lower, last.upper, format.risk)}`;
  const summary = `The patient's risk of ${eventName(model)}`;
  return [
    figures({ label: title, value: format.risk(last.estimate), detail }),
    riskChart(model, points, { summary, level: api.LEVEL, height: 220, byCause: true }),
  ];
}

function movement(model, points, span) {
  const summary = "The risk as it stood at each visit";
  return (
    points.length > 0 &&
    part(
      "From visit to visit",
      h(
        "small",
        `The risk within the next ${timelineOf(model).duration(span)}, from what was known at each.`,
      ),
      riskChart(model, points, { summary, level: api.LEVEL, height: 190, mode: "lines+markers" }),
    )
  );
}

/** Each outcome that was measured, with its forecast up to `end` if the patient is still followed. */
async function markerCharts(model, patient, end) {
  const { known, idCells, isFollowed, now } = patient;
  if (known.length === 0) return null;
  const { steps, cells, toNumber, toValue } = timelineOf(model);
  const [first, last] = [known[0], known.at(-1)].map((row) => row[model.description.time]);
  const margin = (toNumber(end) - toNumber(first)) / 30 || 1;
  const range = [toValue(toNumber(first) - margin), toValue(toNumber(end) + margin)];
  async function small(view) {
    const { target } = view.description;
    const latest = known.findLast((row) => measures(view, row));
    const positions = latest && isFollowed ? steps(last, end) : [];
    const rows = positions.map((position) => ({ ...idCells, ...cells(position) }));
    const forecasts = rows.length > 0 ? (await api.forecast(view, rows, { as_of: now.asOf })).forecasts : [];
    const points = forecasts.map((point, index) => ({ ...point, position: positions[index] }));
    const name = h("a", { href: links.patient(view, patient.id) }, format.targetLabel(view));
    const title = h(
      "p",
      name,
      " ",
      latest ? h("strong", outcomeOf(view).recorded(latest[target])) : "not measured",
    );
    return h("div", title, latest && markerChart(view, known, points, range));
  }
  return h("div.small-charts", await Promise.all(outcomesOf(model).map(small)));
}
