// The forecast, in figures and as a chart, with what it assumes. A what-if is shown beside it.

import { forecastChart } from "../../charts/forecast.js";
import { gradesChart } from "../../charts/grades.js";
import { fan, fittedVisits, forecast } from "../../clinic/forecast.js";
import { fewFollowed } from "../../clinic/horizons.js";
import { timelineOf } from "../../clinic/timeline.js";
import { forecastWarnings } from "../../clinic/warnings.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { links } from "../../links.js";
import { card } from "../../widgets/cards.js";
import { field, select } from "../../widgets/controls.js";
import { empty, warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";
import { thresholdControls } from "../threshold.js";
import { assumptions, headline } from "./forecast-wording.js";

/** `below` is put at the foot of the card. */
export function forecastCard(model, patient, below) {
  let shown = null;
  let earlier = null; // the forecast from before the visits changed, so that the band is seen to move

  const { threshold, controls } = thresholdControls(model, () => panel.refresh());
  const menu = region(() => horizonMenu(model, patient), null);
  const panel = region(async () => {
    if (!patient.canBeForecast) {
      shown = null;
      return nothingYet(model, patient);
    }
    const view = await load(model, patient, { ...threshold });
    shown = view.future.points;
    const forecasts = [view.future, view.whatIf].filter(Boolean);
    return [
      headline(model, view),
      forecastChart(model, view, earlier),
      gradeChances(model, view.future, "Chance of each grade"),
      view.whatIf && gradeChances(model, view.whatIf, "What if: chance of each grade"),
      assumptions(model, patient, view),
      warnings([...view.past.warnings, ...forecastWarnings(model, forecasts)]),
    ];
  });

  function startAgain(previous) {
    earlier = previous;
    menu.refresh();
    return panel.refresh();
  }
  patient.addEventListener("horizon", panel.refresh);
  patient.addEventListener("visits", () => startAgain(shown));
  patient.addEventListener("scenario", async () => {
    await startAgain(null);
    if (patient.scenario) panel.scrollIntoView({ block: "nearest" }); // its form may be a screen away
  });
  const tools = h("div.inline.row.controls", menu, controls);
  return card({ title: `Forecast of ${format.targetLabel(model)}`, tools }, panel, below);
}

/** A patient who is not on record has only the scenario, which then gets the fan. */
async function load(model, patient, threshold) {
  const { scenario, horizon } = patient;
  const isOnRecord = patient.history.length > 0;
  const asked = { threshold: threshold.value };
  const [past, future, whatIf] = await Promise.all([
    fittedVisits(model, patient.rows),
    fan(model, isOnRecord ? patient.present : scenario, horizon, asked),
    isOnRecord && scenario ? forecast(model, scenario, horizon, asked) : null,
  ]);
  return { past, future, whatIf, scenario, threshold };
}

function gradeChances(model, { points }, title) {
  const end = points.at(-1);
  if (!end.probabilities) return null;
  const heading = h(
    "h3",
    `${title}, ${points.length > 1 ? "up to" : "at"} ${timelineOf(model).label(end.position)}`,
  );
  return h("div.stack.tight", { role: "group", "aria-label": title }, heading, gradesChart(model, points));
}

function nothingYet(model, { id }) {
  if (id === null) return empty("No forecast yet", "Describe the patient, and press Forecast.");
  return empty(
    "No visits under this id",
    "Check the id, add a first visit to start this patient's record, or ",
    h("a", { href: links.newPatient(model) }, "forecast without storing anything"),
    ".",
  );
}

function horizonMenu(model, patient) {
  if (!patient.canBeForecast || !model.description.time) return null;
  const { horizons, horizon } = patient;
  const { label } = timelineOf(model);
  const { start } = patient.scenario ?? patient.present;
  const name = (position) => label(position) + (fewFollowed(model, start, position) ? " (few followed)" : "");
  const options = horizons.map((position, index) => [index, name(position)]);
  const onchange = (event) => patient.lookAheadTo(horizons[event.target.value]);
  return field("Look ahead to", select(options, horizons.indexOf(horizon), { onchange }));
}
