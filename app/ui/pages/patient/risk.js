// A patient's risk of the event: ahead, beside their markers, and as it stood at each visit.

import * as api from "../../api.js";
import { markerChart, riskChart } from "../../charts/risk.js";
import { warningsOf } from "../../clinic/findings.js";
import { endInWords, eventName, eventValidation, measures, outcomesOf } from "../../clinic/markers.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { spansAhead, timelineOf, timeUnit } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { links } from "../../links.js";
import { card, figures, needsVisit, part, warnings } from "../../widgets/cards.js";
import { menuField } from "../../widgets/controls.js";
import { region } from "../../widgets/region.js";

const MOST_VISITS = 20; // at which the risk is shown as it stood, since each takes a request

/** Null for a model with one outcome and no event. Without an event it has only the markers. */
export function riskCard(model, patient) {
  const { event, markers, time } = model.description;
  if (!time || !(event || markers)) return null;
  const spans = spansOf(model);
  let span = spans[Math.min(1, spans.length - 1)];
  const content = region(async () => {
    if (patient.visitTimes.length === 0 && !(event && patient.scenario)) return needsVisit();
    if (!event) return markerCharts(model, patient, later(model, patient.visitTimes.at(-1), span));
    const [ahead, moved] = await Promise.all([
      risksAhead(model, patient, span),
      risksAtVisits(model, patient, span),
    ]);
    const charts = await markerCharts(model, patient, ahead.points.at(-1).position);
    const risks = h(
      "div.stack",
      patient.end ? null : curve(model, ahead, span),
      movement(model, moved, span),
    );
    return [h(charts ? "div.halves" : "div", risks, charts), warnings(ahead.cautions)];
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

function later(model, position, span) {
  const { toNumber, toValue } = timelineOf(model);
  return toValue(toNumber(position) + span);
}

/** From the last time at which the patient was known to be free of the event, under any what-if. */
async function risksAhead(model, patient, span) {
  if (patient.end) return { points: [{ position: patient.end.event_time }], cautions: [] };
  const timeline = timelineOf(model);
  const { cells, visits, start } = patient.scenario ?? patient.present;
  const ask = (positions) =>
    api.risk(
      model,
      positions.map((position) => ({ ...cells, ...timeline.cells(position) })),
      {
        ...(visits.length > 0 && { history: visits.map(({ row }) => row) }),
        ...(patient.history.length === 0 && { as_of: start }),
      },
    );
  const from = (await ask([start])).risks[0].as_of;
  const positions = timeline.steps(from, later(model, from, span));
  const answer = await ask(positions);
  const points = answer.risks.map((risk, index) => ({ ...risk, position: positions[index] }));
  return {
    points,
    isSupposed: Boolean(patient.scenario),
    cautions: warningsOf(answer, () => "the end of this curve"),
  };
}

async function risksAtVisits(model, patient, span) {
  const ask = async (position) => {
    const row = { ...patient.idCells, ...timelineOf(model).cells(later(model, position, span)) };
    return { ...(await api.risk(model, [row], { as_of: position })).risks[0], position };
  };
  const risks = await Promise.all(patient.visitTimes.slice(-MOST_VISITS).map(ask));
  return risks.filter(({ event }) => event === null);
}

function curve(model, { points, isSupposed }, span) {
  const { label, duration } = timelineOf(model);
  const [first, last] = [points[0], points.at(-1)];
  const within = isSupposed ? "As supposed, within" : "Within";
  const title = `${within} ${duration(span)} of ${label(first.position)}`;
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

/** Each outcome that was measured, with its forecast up to `end` unless the event has happened. */
async function markerCharts(model, patient, end) {
  if (patient.visitTimes.length === 0) return null;
  const { steps, cells, toNumber, toValue } = timelineOf(model);
  const [first, last] = [patient.visitTimes[0], patient.visitTimes.at(-1)];
  const margin = (toNumber(end) - toNumber(first)) / 30 || 1;
  const range = [toValue(toNumber(first) - margin), toValue(toNumber(end) + margin)];
  async function small(view) {
    const { target } = view.description;
    const latest = patient.history.findLast(({ row }) => measures(view, row))?.row;
    const positions = latest && !patient.end ? steps(last, end) : [];
    const rows = positions.map((position) => ({ ...patient.idCells, ...cells(position) }));
    const forecasts = rows.length > 0 ? (await api.forecast(view, rows)).forecasts : [];
    const points = forecasts.map((point, index) => ({ ...point, position: positions[index] }));
    const name = h("a", { href: links.patient(view, patient.id) }, format.targetLabel(view));
    const title = h(
      "p",
      name,
      " ",
      latest ? h("strong", outcomeOf(view).recorded(latest[target])) : "not measured",
    );
    return h(
      "div",
      title,
      latest &&
        markerChart(
          view,
          patient.history.map(({ row }) => row),
          points,
          range,
        ),
    );
  }
  return h("div.small-charts", await Promise.all(outcomesOf(model).map(small)));
}

/** Says so at the top of the page, if the event has happened. */
export function endNotice(model, patient) {
  const sentence = () => [
    h("strong", `${endInWords(model, patient.end)}. `),
    "Nothing is forecast after it.",
  ];
  return patient.end && h("div.card", h("p.verdict", sentence()));
}
