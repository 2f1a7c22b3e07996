// The columns of a model or of a preview: their kinds, and the roles that they can have.

export const columnNamed = ({ columns }, wanted) => columns.find(({ name }) => name === wanted);

/** The column that says how much a row stands for, if there is one: its exposure, trials or weight. */
export const sizeColumn = ({ description: { exposure, trials, weight } }) => exposure ?? trials ?? weight;

export const KINDS = { number: "Number", date: "Date", boolean: "Yes or no", category: "Category" };

/**
 * The parts that a column can play: which of a preview's columns suit each, and its usual names.
 * One with a `family` is for that family alone.
 */
export const ROLES = {
  target: {
    label: "Target",
    hint: "The outcome to forecast.",
    required: true,
    // Of a column with a problem, the service will say what to mend.
    suits: ({ kind, levels, problem }) => kind === "number" || levels?.length >= 2 || problem,
  },
  cluster: {
    label: "Patient",
    hint: "The id that a patient's visits share.",
    required: true,
    suits: () => true,
    usualName: /^((patient|subject|participant)([ _-]?(id|no|number))?|u?subjid|record_id|p?id)$/i,
  },
  time: {
    label: "Time",
    hint: "A number, date or visit's name. Forecasts then follow trends.",
    suits: ({ kind }) => kind !== "boolean",
    usualName: /^(time|days?|weeks?|months?|years?|(visit[ _-]?)?date)$/i,
  },
  treatment: {
    label: "Treatment",
    hint: "With it, you can compare its arms.",
    suits: ({ kind, levels }) => kind !== "date" && levels?.length >= 2,
    usualName: /^(treatment|arm|drug|trt)$/i,
  },
  exposure: {
    label: "Exposure",
    hint: "The time at risk behind each count, if that varies.",
    family: "count",
    suits: ({ kind }) => kind === "number",
  },
  trials: {
    label: "Trials",
    hint: "The number of trials, of which the target counts the successes.",
    required: true,
    family: "successes",
    suits: ({ kind }) => kind === "number",
  },
  weight: {
    label: "Weight",
    hint: "How much each row counts, such as its number of readings.",
    family: "gaussian",
    suits: ({ kind }) => kind === "number",
  },
};

const OTHER_LABELS = { treatment_start: "Start", groups: "Group", markers: "Marker", event: "Event" };

/** Of one of the `ROLES`, or of `treatment_start`, `groups`, `markers` or `event`. */
export const roleLabel = (role) => OTHER_LABELS[role] ?? ROLES[role].label;
