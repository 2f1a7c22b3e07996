/** The parts that a column can play: which of a preview's columns suit each, and its usual names. */
export const ROLES = {
  target: {
    label: "Target",
    hint: "The measurement to forecast.",
    required: true,
    suits: ({ kind, problem }) => kind === "number" || problem, // the service will say what to mend
  },
  cluster: {
    label: "Patient",
    hint: "The id that a patient's visits share.",
    required: true,
    suits: () => true,
    usualName: /^((patient|subject|participant)([ _-]?(id|no|number))?|u?subjid|record_id|id)$/i,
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
};

/** Of one of the `ROLES`, or of `treatment_start`, which need not be a column. */
export const roleLabel = (role) => (role === "treatment_start" ? "Start" : ROLES[role].label);
