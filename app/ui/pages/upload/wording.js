const OPTION = /\boption `(date_order|decimal|delimiter|encoding|sheet)`/g;

/** The label of each of the API's `read_options`. */
export const OPTION_LABELS = {
  date_order: "Date order",
  decimal: "Decimal mark",
  delimiter: "Delimiter",
  encoding: "Encoding",
  sheet: "Sheet",
};

/** Each of the preview's reasons why a column says nothing of a new patient. */
export const UNINFORMATIVE = {
  empty: "It is empty.",
  unique_to_row: "Its text differs in nearly every row, like a note or a code.",
  unique_to_cluster: "It has about one value for each patient, like a name or a record number.",
};

/** The service's remedies name fields of the API. This names the page's controls instead. */
export function inPageTerms(message) {
  return message
    .replace(OPTION, (_, name) => `reading option “${OPTION_LABELS[name]}”`)
    .replace("day_first or month_first", "day first or month first")
    .replace("list the column in `categorical`", "set “Read as” to Category");
}
