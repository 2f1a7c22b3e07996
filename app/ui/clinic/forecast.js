// One patient's past and future, from one call to /predict.

import * as api from "../api.js";
import { isLog } from "./scale.js";
import { timelineOf } from "./timeline.js";
import { inOwnTerms } from "./warnings.js";

const MOST_VISITS = 1000; // to draw; the forecast rests on them all

/**
 * `past` has a point for each of the latest visits in `rows`, and `future` one for each step to `horizon`.
 * A point is a prediction with its `position`, its `row`, and the `population` value for the same covariates.
 */
export async function forecast(model, rows, horizon) {
  const timeline = timelineOf(model);
  const visits = timeline
    .positions(rows)
    .map((position, index) => ({ position, row: rows[index] }))
    .slice(-MOST_VISITS);
  const places = [...visits, ...timeline.ahead(rows, horizon)];
  const { predictions, warnings } = await api.predict(
    model,
    places.map(({ row }) => row),
  );
  const points = predictions.map((prediction, index) => ({
    ...places[index],
    ...prediction,
    // Under the log transform, only the estimate and its limits come in the user's units.
    population: isLog(model) ? Math.exp(prediction.fixed_effect) : prediction.fixed_effect,
  }));
  return {
    past: points.slice(0, visits.length),
    future: points.slice(visits.length),
    warnings: inOwnTerms(warnings, "points of the forecast", (index) => timeline.label(places[index].position)),
  };
}
