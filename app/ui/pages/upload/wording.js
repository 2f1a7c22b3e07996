import { inWords } from "../../clinic/findings.js";

/** The label of each of the API's `read_options`. */
export const OPTION_LABELS = {
  date_order: "Date order",
  date_origin: "Day counts from",
  decimal: "Decimal mark",
  delimiter: "Delimiter",
  encoding: "Encoding",
  missing: "Missing codes",
  sheet: "Sheet",
};

export const GROUPS_TITLE = "Sites or other groups";

export const DATE_ORIGINS = { spreadsheet: "1900 (spreadsheet)", sas: "1960 (SAS, Stata)" };

/** Each family's name in a menu and in a sentence, what it gives, and its plain mixed model. */
export const FAMILIES = {
  gaussian: {
    label: "Measurement",
    noun: "a measurement",
    hint: "Any number. A cell may be a limit, such as <0.1.",
    linear: "Linear mixed model",
  },
  binary: {
    label: "Yes or no",
    noun: "a yes or no",
    hint: "Forecasts are then chances, from 0 to 100%.",
    linear: "Logistic mixed model",
  },
  count: {
    label: "Count",
    noun: "a count",
    hint: "Intervals are then whole numbers, never below 0.",
    linear: "Negative binomial mixed model",
  },
  ordinal: {
    label: "Grade",
    noun: "a grade",
    hint: "Forecasts then give the chance of each grade.",
    linear: "Proportional-odds mixed model",
  },
};

/** Each of the preview's reasons why a column says nothing of a new patient. */
export const UNINFORMATIVE = {
  empty: "It is empty.",
  unique_to_row: "Its text differs in nearly every row, like a note or a code.",
  unique_to_cluster: "It has about one value for each patient, like a name or a record number.",
};

/** The service's remedies name fields of the API. Each is paired here with the page's own control. */
const CONTROL_TERMS = [
  ["in a file, with the option `where`", "use “Filter rows”"],
  [/[Tt]he option `where`/g, "“Filter rows”"],
  ["the option `wide`", "“One column for each visit”"],
  [", for a file,", ""],
  ...Object.entries(OPTION_LABELS).map(([key, label]) => [`option \`${key}\``, `reading option “${label}”`]),
  ...Object.entries(FAMILIES).map(([name, { noun }]) => [`family='${name}'`, `treating it as ${noun}`]),
  ["a Gaussian fit", "fitting it as a measurement"],
  [/bounds=\[.*\]/g, "the bounds"],
  ["make it a feature", `remove it under “${GROUPS_TITLE}” and tick it`],
  [/list (it|the column) in features/g, "tick it"],
  ["Leave it out of features", "Untick it"],
  ["leave it out of features", "untick it"],
  ["list the column in `categorical`", "set “Read as” to Category"],
];

/** By code, where the service's remedy is a value to send, for which the page has a button. */
const TEMPLATES = {
  shared_ids: "One id in {ids} seems to cover several people, whom column {column} tells apart.",
};

export function inPageTerms(finding) {
  const template = TEMPLATES[finding.code] ?? finding.template;
  return inWords({ ...finding, template }, { terms: CONTROL_TERMS });
}
