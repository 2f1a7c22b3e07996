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
  const { forecast } = explanations[0];
  if (!forecast) return h("p.muted", "This model's forecasts cannot be split by visit.");
  const { estimate, population, earlier_visits, visits } = forecast;
  // The service gives the mean of values at one time, and no limit's sign, so these are from the record.
  const positions = timeline.positions(rows);
  const recent = [...Map.groupBy(rows, (_, index) => positions[index])].slice(-visits.length);
  const nEarlier = new Set(positions).size - visits.length;
  const ofVisit = ([position, tied], index) => ({
    name: format.capital(timeline.label(position)),
    value: tied.map((row) => outcome.recorded(row[model.description.target])).join(", "),
    moved: visits[index].moved,
  });
  const parts = [
    { name: "Patients like this one" },
    ...(nEarlier > 0 ? [{ name: format.count(nEarlier, "earlier visit"), moved: earlier_visits }] : []),
    ...recent.map(ofVisit),
  ];
  let total = population;
  for (const part of parts) part.total = total += part.moved ?? 0;

  const { fromModelled, short } = difference(outcome.effectUnit);
  const signed = format.signedAmong([estimate, population].map(fromModelled));
  const move = (moved) => signed(fromModelled(moved)) + short;
  const last = parts.at(-1);
  const totals = { estimate, lower: population, upper: estimate };
  const usual = outcome.estimate(population, totals);
  const columns = [
    { title: "From", cell: ({ name }) => name },
    numeric(format.targetLabel(model), ({ value }) => value, { minor: true }),
    numeric("Moved it by", ({ moved }) => (moved === undefined ? null : move(moved))),
    numeric("Forecast", (part) => h(part === last ? "strong" : "span", outcome.estimate(part.total, totals))),
  ];
  return [
    h(
      "p",
      `For ${timeline.label(horizon)}, the forecast for patients like this one is ${usual}. `,
      `This patient's own visits move it by ${move(estimate - population)}, `,
      `and the latest by ${move(last.moved)}.`,
    ),
    table("Why the forecast moved", columns, parts),
  ];
}
