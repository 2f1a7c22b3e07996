const OPTION = /\boption `(date_order|date_origin|decimal|delimiter|encoding|missing|sheet)`/g;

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

/** The service's remedies name fields of the API. This names the page's controls instead. */
export function inPageTerms(message) {
  return message
    .replace(/(in a file, )?with the option `where`|use the option `where`/, "use “Filter rows”")
    .replace(/(for a file, )?set the option `wide`/, "use “One column for each visit”")
    .replace(/ Consider family='\w+'\./, "")
    .replace("a Gaussian fit", "fitting it as a measurement")
    .replace("Give levels to find the rows at fault, or use", "Correct the rows at fault, or use")
    .replace(/set bounds=\[.*?\]/, "set the bounds")
    .replace(/set family='binary' or 'ordinal' and list its levels/g, "say so under “Kind of outcome”")
    .replace(/\bfamily='(\w+)'/g, (_, family) => `the kind of outcome “${FAMILIES[family].label}”`)
    .replace("in the option `times`", "here")
    .replace(/\btreatment_start\b/g, "“Treatment starts after”")
    .replace(", for a file,", "")
    .replace(/ If the numbering restarts with it, give cluster as .*/, "")
    .replace("groups: column", "Column")
    .replace("Leave it out of groups", `Remove it under “${GROUPS_TITLE}”`)
    .replace("make it a feature", `remove it under “${GROUPS_TITLE}” and tick it`)
    .replace("a level of no history", "a new level")
    .replace("list it in features", "tick it")
    .replace(/(l)eave it out of features/i, (_, initial) => (initial === "L" ? "Untick it" : "untick it"))
    .replace(/(?<![\w'])cluster(?=('s|s)?[ ,.])/g, "patient")
    .replace(OPTION, (_, name) => `reading option “${OPTION_LABELS[name]}”`)
    .replace("day_first or month_first", "day first or month first")
    .replace("list the column in `categorical`", "set “Read as” to Category");
}
