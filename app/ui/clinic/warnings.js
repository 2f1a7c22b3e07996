const ROWS = /(\d+) rows \(first: row (\d+)\)|\brow (\d+)/g;

/**
 * The API's warnings name rows of the request, which the user never saw.
 * This names them by `describe(index)` instead, and counts them as `plural`.
 */
export function inOwnTerms(warnings, plural, describe) {
  const reword = (_, count, first, only) =>
    only ? describe(only - 1) : `${count} ${plural} (first: ${describe(first - 1)})`;
  return warnings.map((warning) => warning.replace(ROWS, reword));
}
