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
    usualName: /^((patient|subject|participant)([ _-]?(id|no|number))?|id)$/i,
  },
  time: {
    label: "Time",
    hint: "A number or date. With it, forecasts follow trends.",
    suits: ({ kind }) => kind === "number" || kind === "date",
    usualName: /^(time|days?|weeks?|months?|years?|(visit[ _-]?)?date)$/i,
  },
  treatment: {
    label: "Treatment",
    hint: "With it, you can compare its arms.",
    suits: ({ kind, levels }) => kind !== "date" && levels?.length >= 2,
    usualName: /^(treatment|arm|drug|trt)$/i,
  },
};
