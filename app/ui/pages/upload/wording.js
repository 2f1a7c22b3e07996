import { inWords } from "../../clinic/findings.js";

/** The label of each of the API's `read_options`. */
export const OPTION_LABELS = {
  date_order: "Date order",
  date_origin: "Day counts from",
  decimal: "Decimal mark",
  delimiter: "Delimiter",
  encoding: "Encoding",
  hidden_rows: "Hidden rows",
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
  successes: {
    label: "Successes out of trials",
    noun: "a number of successes",
    hint: "Intervals are then whole numbers, from 0 to the trials.",
    linear: "Binomial mixed model",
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
const OPTION_TERMS = [
  [/[Tt]he option `where`/g, "“Filter rows”"],
  ["for a file, set the option `wide`", "use “One column for each visit”"],
  [/[Tt]he option `wide`/g, "“One column for each visit”"],
  ...Object.entries(OPTION_LABELS).map(([key, label]) => [`option \`${key}\``, `reading option “${label}”`]),
];
const CONTROL_TERMS = [
  // Beside these the page has a button, or fields to fill in.
  [/ If they mean that a value is missing.*?\.| Consider family=.*|, or set the option `date_order`/g, ""],
  [/ Set the option `(date_order|decimal)`.*/g, " Which is it?"],
  [" in the option `times`", ""],
  ...OPTION_TERMS,
  ["set family='ordinal' and `levels`", "set “Kind of outcome” to Grade"],
  ["a Gaussian fit", "fitting it as a measurement"],
  ["make it a feature", `remove it under “${GROUPS_TITLE}” and tick it`],
  [/list (it|the column) in features/g, "tick it"],
  ["Leave it out of features", "Untick it"],
  ["list the column in `categorical`", "set “Read as” to Category"],
];

/** For a refusal that came as a sentence, and not as a template. */
export const withOptionLabels = (text) => OPTION_TERMS.reduce((so, term) => so.replaceAll(...term), text);

export function inPageTerms(finding) {
  const { reason } = finding.context;
  const context = reason ? { ...finding.context, reason: withOptionLabels(reason) } : finding.context;
  return inWords({ ...finding, context }, { terms: CONTROL_TERMS });
}
