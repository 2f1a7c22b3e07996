// The API's messages in the dashboard's words.

const QUOTED = /((?<!\w)'[^']*')/; // a name from the user's file, which must stay as it is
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

/** For a message about the patients on record, whom the API calls clusters. */
export function ofPatients(message) {
  return outsideQuotes(message, (text) => text.replace(/\bclusters\b/g, "patients"));
}

/** For a message about an average, whose rows are the visits on record. */
export function ofVisits(message) {
  return outsideQuotes(ofPatients(message), (text) => text.replace(/\brows\b/g, "visits"));
}

function outsideQuotes(message, reword) {
  const parts = message.split(QUOTED); // every second part is quoted
  return parts.map((part, index) => (index % 2 ? part : reword(part))).join("");
}
