// One patient's past, from /predict, and their future, from /forecast.

import * as api from "../api.js";
import { timelineOf } from "./timeline.js";
import { rewordPoints } from "./warnings.js";

const MOST_VISITS = 1000; // to draw; the forecast rests on them all
const INNER_LEVELS = [0.7, 0.5]; // of a fan, inside the interval that the page quotes

/** The latest visits in `rows` as `points`, each with its `position`, its `row` and its fitted `estimate`. */
export async function fittedVisits(model, rows) {
  if (rows.length === 0) return { points: [], warnings: [] };
  const shown = rows.slice(-MOST_VISITS);
  const positions = timelineOf(model).positions(rows).slice(-MOST_VISITS);
  const { predictions, warnings } = await api.predict(model, shown);
  return {
    points: predictions.map(({ estimate }, index) => ({
      position: positions[index],
      row: shown[index],
      estimate,
    })),
    warnings: rewordPoints(model, warnings, "visits", positions),
  };
}

/**
 * `points` are the forecasts under a `Scenario`, each with its `position`, at every step to `horizon`.
 * The `warnings` are in the service's words.
 */
export async function forecast(model, scenario, horizon, { threshold = null, level = api.LEVEL } = {}) {
  const timeline = timelineOf(model);
  const positions = timeline.steps(scenario.start, horizon);
  const rows = positions.map((position) => ({ ...scenario.cells, ...timeline.cells(position) }));
  const { forecasts, warnings } = await api.forecast(model, rows, {
    level,
    ...(threshold !== null && { thresholds: [threshold] }),
    ...(scenario.visits.length > 0 && { history: scenario.visits.map(({ row }) => row) }),
  });
  return {
    scenario,
    level,
    points: forecasts.map((point, index) => ({ ...point, position: positions[index] })),
    warnings,
  };
}

/** A forecast whose `bands` are the same forecast at several levels, widest first. */
export async function fan(model, scenario, horizon, { threshold }) {
  const bands = await Promise.all([
    forecast(model, scenario, horizon, { threshold }),
    ...INNER_LEVELS.map((level) => forecast(model, scenario, horizon, { level })),
  ]);
  return { ...bands[0], bands };
}
