// The forecast, in figures and as a chart, with what it assumes.

import { LEVEL } from "../../api.js";
import { forecastChart } from "../../charts/forecast.js";
import { forecast } from "../../clinic/forecast.js";
import { startColumn } from "../../clinic/start.js";
import { timelineOf } from "../../clinic/timeline.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, figures } from "../../widgets/cards.js";
import { field, select } from "../../widgets/controls.js";
import { empty, warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";

export function forecastCard(model, patient) {
  let shown = null;
  let earlier = null; // the forecast from before the visits changed, so that the band is seen to move

  const menu = region(() => horizonMenu(model, patient), null);
  const panel = region(async () => {
    if (patient.history.length === 0) {
      shown = null;
      return empty(
        "No visits under this id",
        "Check the id, or add a first visit to start this patient's record.",
      );
    }
    const result = await forecast(model, patient.rows, patient.horizon);
    shown = result.future;
    return [
      headline(model, result),
      forecastChart(model, result, earlier),
      assumption(model, patient),
      result.past.length < patient.history.length &&
        h("small", `Only the latest ${format.count(result.past.length, "visit")} are drawn.`),
      warnings(result.warnings),
    ];
  });

  patient.addEventListener("horizon", panel.refresh);
  patient.addEventListener("visits", () => {
    earlier = shown;
    menu.refresh();
    panel.refresh();
  });
  return card({ title: `Forecast of ${format.targetLabel(model)}`, tools: menu }, panel);
}

function horizonMenu(model, patient) {
  if (patient.history.length === 0 || !model.description.time) return null;
  const options = patient.horizons
    .map((horizon, index) => [index, timelineOf(model).label(horizon)])
    .filter(([index]) => index === patient.horizonIndex || isOwnHorizon(patient, index));
  const onchange = (event) => patient.lookAhead(Number(event.target.value));
  return h("div.inline", field("Look ahead to", select(options, patient.horizonIndex, { onchange })));
}

/** In a short study, rounding can make two horizons the same. */
function isOwnHorizon({ horizons, horizon }, index) {
  return horizons[index] !== horizon && horizons.indexOf(horizons[index]) === index;
}

function headline(model, { past, future }) {
  const { label } = timelineOf(model);
  const [last, end] = [past.at(-1), future.at(-1)];
  return figures(
    {
      label: "Last measured",
      value: format.measured(last.row[model.description.target]),
      detail: label(last.position),
    },
    {
      label: `Forecast for ${label(end.position)}`,
      value: format.estimate(end.estimate),
      detail: `${format.percent(LEVEL)} interval ${format.range(end.lower, end.upper)}`,
    },
    {
      label: "Population",
      value: format.estimate(end.population),
      detail: "patients with the same covariates",
    },
  );
}

function assumption(model, patient) {
  const last = patient.rows.at(-1);
  const value = (name) => (last[name] === null ? "unknown" : format.cell(model, name, last[name]));
  const held = model.columns
    .filter(({ name }) => name !== model.description.time && name !== startColumn(model))
    .map(({ name }) => `${format.label(model, name)} ${value(name)}`);
  return (
    held.length > 0 &&
    h("small", `The forecast holds the other covariates at their last values: ${held.join(", ")}.`)
  );
}
