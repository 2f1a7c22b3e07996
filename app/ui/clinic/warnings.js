// The API's messages in the dashboard's words.

import { list } from "../format.js";
import { timelineOf } from "./timeline.js";

const QUOTED = /((?<!\w)'[^']*')/; // a name from the user's file, which must stay as it is
export const OF_HISTORY = /^history: /; // starts a message about the visits sent with a request
const OF_COLUMN = /^Column ('[^']*')(?= is )/;
const ROWS = /(\d+) rows \(first: row (\d+)\)|\brow (\d+)/g;

/**
 * The API's warnings name rows of the request, which the user never saw.
 * This names them by `describe(index)` instead, and counts them as `plural`.
 */
export function inOwnTerms(warnings, plural, describe) {
  const reword = (_, count, first, only) =>
    only ? describe(only - 1) : `${count} ${plural} (first: ${describe(first - 1)})`;
  return warnings.map((warning) => outsideQuotes(warning, (text) => text.replace(ROWS, reword)));
}

/** For the warnings about rows that stand at these `positions` in one patient's chart. */
export function ofPoints(model, warnings, plural, positions) {
  const { label } = timelineOf(model);
  return inOwnTerms(warnings.map(ofPatients), plural, (index) => label(positions[index]));
}

/** For a forecast's warnings, whose rows are its steps at `positions`, or the scenario's supposed visits. */
export function ofScenario(model, warnings, { visits }, positions) {
  const ofSteps = warnings.filter((warning) => !OF_HISTORY.test(warning));
  const ofSupposed = warnings.filter((warning) => OF_HISTORY.test(warning));
  const { label } = timelineOf(model);
  const supposed = (index) => `the supposed visit (${label(visits[index].position)})`;
  const bare = ofSupposed.map((warning) => ofPatients(warning.replace(OF_HISTORY, "")));
  const allSteps = positions.length > 1 ? `${positions.length} rows (first: row 1)` : "row 1";
  const shortened = ofSteps.map((warning) =>
    outsideQuotes(warning, (text) => text.replace(allSteps, "the forecast")),
  );
  return withColumnsJoined([
    ...ofPoints(model, shortened, "points of the forecast", positions),
    ...inOwnTerms(bare, "supposed visits", supposed),
  ]);
}

/** Warnings that say the same of several columns become one. */
function withColumnsJoined(warnings) {
  const alike = Map.groupBy(warnings, (warning) => warning.replace(OF_COLUMN, ""));
  return [...alike].map(([rest, group]) => {
    const names = new Set(group.map((warning) => warning.match(OF_COLUMN)?.[1]));
    return names.size > 1 ? `Each of the columns ${list(names)}${rest}` : group[0];
  });
}

/** For a message about the patients on record, whom the API calls clusters. */
export function ofPatients(message) {
  return outsideQuotes(message, (text) => text.replace(/\bcluster(?=s?\b)/g, "patient"));
}

/** For a message about an average, whose rows are the visits on record. */
export function ofVisits(message) {
  return outsideQuotes(ofPatients(message), (text) => text.replace(/\brows\b/g, "visits"));
}

function outsideQuotes(message, reword) {
  const parts = message.split(QUOTED); // every second part is quoted
  return parts.map((part, index) => (index % 2 ? part : reword(part))).join("");
}
