// Why a patient's forecast is what it is: the population's part, and what each recent visit moved.

import * as api from "../../api.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { difference } from "../../clinic/scale.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, needsVisit } from "../../widgets/cards.js";
import { region } from "../../widgets/region.js";
import { numeric, table } from "../../widgets/tables.js";

export function whyCard(model, patient) {
  const content = region(() => (patient.canBeForecast ? steps(model, patient) : needsVisit()));
  for (const change of ["horizon", "visits", "scenario"]) patient.addEventListener(change, content.refresh);
  return card({ title: "Why the forecast moved" }, content);
}

async function steps(model, { present, horizon, rows }) {
  const [outcome, timeline] = [outcomeOf(model), timelineOf(model)];
  const { explanations } = await api.explain(
    model,
    [{ ...present.cells, ...timeline.cells(horizon) }],
    present.fields,
  );
  const { estimate, population, earlier_visits, visits } = explanations[0].forecast;
  const nEarlier = rows.length - visits.length;
  const ofVisit = ({ time, value, moved }, index) => ({
    name: format.capital(timeline.label(time ?? nEarlier + index + 1)),
    value: outcome.recorded(value),
    moved,
  });
  const parts = [
    { name: "Patients like this one" },
    ...(nEarlier > 0 ? [{ name: format.count(nEarlier, "earlier visit"), moved: earlier_visits }] : []),
    ...visits.map(ofVisit),
  ];
  let total = population;
  for (const part of parts) part.total = total += part.moved ?? 0;

  const { fromModelled, short } = difference(outcome.effectUnit);
  const signed = format.signedAmong([estimate, population].map(fromModelled));
  const move = (moved) => signed(fromModelled(moved)) + short;
  const last = parts.at(-1);
  const totals = { estimate, lower: population, upper: estimate };
  const columns = [
    { title: "From", cell: ({ name }) => name },
    numeric(format.targetLabel(model), ({ value }) => value),
    numeric("Moved it by", ({ moved }) => (moved === undefined ? null : move(moved))),
    numeric("Forecast", (part) => h(part === last ? "strong" : "span", outcome.estimate(part.total, totals))),
  ];
  return [
    h(
      "p",
      `For ${timeline.label(horizon)}, patients like this one would be forecast ${outcome.estimate(population, totals)}. `,
      `This patient's own visits move that by ${move(estimate - population)}, of which the latest gives ${move(last.moved)}.`,
    ),
    table("Why the forecast moved", columns, parts),
  ];
}
