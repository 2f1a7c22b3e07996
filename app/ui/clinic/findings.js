// The API's findings in the dashboard's words.
// A finding's `template` holds only the service's words, and its `context` all that came from the user. So
// terms are exchanged in the template alone, and a column named "cluster" or "row 9" keeps its name.

import { list } from "../format.js";
import { timelineOf } from "./timeline.js";

/** Each is the service's term, and ours. */
const TERMS = [
  [/\bcluster(?=s?\b)/g, "patient"],
  [/\bCluster(?=s?\b)/g, "Patient"],
  ["a level of no history", "a new level"],
  ["treatment_start", "“Treatment starts after”"],
];

/**
 * `nameRows(positions)` names the rows of a request, which the user never saw. `terms` are a page's own, and
 * so is any of the `context` that it `renames`.
 */
export function inWords({ template, context, rows }, { nameRows, terms = [], renames } = {}) {
  const words = { ...context, ...renames, ...(nameRows && rows.length > 0 && { rows: nameRows(rows) }) };
  const inOurTerms = (text) => [...terms, ...TERMS].reduce((so, term) => so.replaceAll(...term), text);
  const parts = template.split(/\{(\w+)\}/); // every second part is a placeholder's name
  return parts.map((part, index) => (index % 2 ? words[part] : inOurTerms(part))).join("");
}

/** Of an answer, or of a model. */
export function warningsOf({ findings }, nameRows) {
  return byColumns(findings).map((alike) => together(alike, nameRows));
}

/** The findings in groups that differ only in their column. */
function byColumns(findings) {
  const key = ({ template, argument, rows, context }, index) =>
    template.startsWith("Column {column} is ")
      ? JSON.stringify([template, argument, rows, { ...context, column: null }])
      : index;
  return [...Map.groupBy(findings, key).values()];
}

function together(alike, nameRows) {
  if (alike.length === 1) return inWords(alike[0], { nameRows });
  const context = { ...alike[0].context, column: list(alike.map(({ context }) => context.column)) };
  return inWords({ ...alike[0], context }, { nameRows, terms: [["Column", "Each of the columns"]] });
}

/** A `nameRows` that calls one row `describe(position)`, and counts several as `plural`. */
export function rowsAs(plural, describe) {
  return ([first, ...rest]) =>
    rest.length === 0 ? describe(first) : `${rest.length + 1} ${plural} (first: ${describe(first)})`;
}

/** A `nameRows` for visits that stand at these `positions` in one patient's chart. */
export function visitsAt(model, positions) {
  return rowsAs("visits", (row) => timelineOf(model).label(positions[row]));
}

/** An average's rows are the visits on record. */
export function averageWarnings({ findings }) {
  return findings.map((finding) => inWords(finding, { terms: [[/\brow(?=s?\b)/g, "visit"]] }));
}

/** The warnings of forecasts that share a chart. What an earlier one says is not repeated for other rows. */
export function forecastWarnings(model, forecasts) {
  const gist = ({ code, argument, context }) => JSON.stringify([code, argument, { ...context, rows: null }]);
  return forecasts.flatMap((forecast, index) => {
    const said = forecasts.slice(0, index).flatMap(({ findings }) => findings.map(gist));
    const findings = forecast.findings.filter((finding) => !said.includes(gist(finding)));
    return byColumns(findings).map((alike) => {
      const nameRows = (alike[0].argument === "history" ? supposedVisits : partOfCurve)(model, forecast);
      return together(alike, nameRows);
    });
  });
}

/** The user sees a curve and not its points, so rows that run to its end are named as a part of it. */
function partOfCurve(model, { points }) {
  const label = (row) => timelineOf(model).label(points[row].position);
  return (rows) => {
    if (rows[0] + rows.length !== points.length) return rowsAs("points of the forecast", label)(rows);
    return rows[0] === 0 ? "the forecast" : `the forecast after ${label(rows[0] - 1)}`;
  };
}

function supposedVisits(model, { scenario: { visits } }) {
  const { label } = timelineOf(model);
  return rowsAs("supposed visits", (row) => `the supposed visit (${label(visits[row].position)})`);
}
