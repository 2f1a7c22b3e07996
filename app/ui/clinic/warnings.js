// The API's messages in the dashboard's words.

import { list } from "../format.js";
import { timelineOf } from "./timeline.js";

const QUOTED = /((?<!\w)'[^']*')/; // a name from the user's file, which must stay as it is
export const HISTORY_PREFIX = /^history: /; // starts a message about the visits sent with a request
const COLUMN_PREFIX = /^Column ('[^']*')(?= is )/;
const ROWS = /(\d+) rows \(first: row (\d+)\)|\brow (\d+)/g;

/**
 * The API's warnings name rows of the request, which the user never saw.
 * This names them by `describe(index)` instead, and counts them as `plural`.
 */
export function renameRows(warnings, plural, describe) {
  const reword = (_, count, first, only) =>
    only ? describe(only - 1) : `${count} ${plural} (first: ${describe(first - 1)})`;
  return warnings.map((warning) => outsideQuotes(warning, (text) => text.replace(ROWS, reword)));
}

/** For the warnings about rows that stand at these `positions` in one patient's chart. */
export function rewordPoints(model, warnings, plural, positions) {
  const { label } = timelineOf(model);
  return renameRows(warnings.map(rewordClusters), plural, (index) => label(positions[index]));
}

/** The warnings of forecasts that share a chart. What an earlier one says is not repeated for other rows. */
export function forecastWarnings(model, forecasts) {
  const withoutRows = (warning) => warning.replace(ROWS, "");
  return forecasts.flatMap((forecast, index) => {
    const said = forecasts.slice(0, index).flatMap(({ warnings }) => warnings.map(withoutRows));
    const warnings = forecast.warnings.filter((warning) => !said.includes(withoutRows(warning)));
    return withColumnsJoined([
      ...stepWarnings(model, warnings, forecast),
      ...supposedVisitWarnings(model, warnings, forecast),
    ]);
  });
}

function stepWarnings(model, warnings, { points }) {
  const { label } = timelineOf(model);
  // The user sees a curve and not its points, so rows that run to its end are named as a part of it.
  const asPartOfCurve = (rows, count = 1, first, only) => {
    const skipped = (first ?? only) - 1;
    if (skipped + Number(count) !== points.length) return rows;
    return skipped === 0 ? "the forecast" : `the forecast after ${label(points[skipped - 1].position)}`;
  };
  const shortened = warnings
    .filter((warning) => !HISTORY_PREFIX.test(warning))
    .map((warning) => outsideQuotes(warning, (text) => text.replace(ROWS, asPartOfCurve)));
  const positions = points.map(({ position }) => position);
  return rewordPoints(model, shortened, "points of the forecast", positions);
}

function supposedVisitWarnings(model, warnings, { scenario: { visits } }) {
  const bare = warnings
    .filter((warning) => HISTORY_PREFIX.test(warning))
    .map((warning) => rewordClusters(warning.replace(HISTORY_PREFIX, "")));
  const visit = (index) => `the supposed visit (${timelineOf(model).label(visits[index].position)})`;
  return renameRows(bare, "supposed visits", visit);
}

/** Warnings that say the same of several columns become one. */
function withColumnsJoined(warnings) {
  const alike = Map.groupBy(warnings, (warning) => warning.replace(COLUMN_PREFIX, ""));
  return [...alike].map(([rest, group]) => {
    const names = new Set(group.map((warning) => warning.match(COLUMN_PREFIX)?.[1]));
    return names.size > 1 ? `Each of the columns ${list(names)}${rest}` : group[0];
  });
}

/** For a message about the patients on record, whom the API calls clusters. */
export function rewordClusters(message) {
  return outsideQuotes(message, (text) =>
    text.replace(/\bcluster(?=s?\b)/g, "patient").replace("a level of no history", "a new one"),
  );
}

/** For a warning of a fit. Its rows are those of the uploaded file. */
export function rewordTraining(message) {
  return outsideQuotes(rewordClusters(message), (text) =>
    text.replace(/\btreatment_start\b/g, "“Treatment starts after”"),
  );
}

/** For a message about an average, whose rows are the visits on record. */
export function rewordAverage(message) {
  return outsideQuotes(rewordClusters(message), (text) => text.replace(/\brows\b/g, "visits"));
}

function outsideQuotes(message, reword) {
  const parts = message.split(QUOTED); // every second part is quoted
  return parts.map((part, index) => (index % 2 ? part : reword(part))).join("");
}
