// The columns by which the average effect can be split.

import * as format from "../format.js";

const SHOWN_AT_FIRST = 4; // columns
const FEW_LEVELS = 8;

/** The time has a chart of its own. */
export function subgroupColumns({ description: { features, time, treatment }, columns }) {
  const varies = ({ levels, low, high }) => (levels ? levels.length > 1 : low !== high);
  return features
    .filter((name) => name !== time && name !== treatment)
    .map((feature) => columns.find(({ name }) => name === feature))
    .filter(varies);
}

/** The names of the columns that drive the differences between patients, or else of the first few. */
export function defaultSubgroups(model, heterogeneity) {
  const columns = subgroupColumns(model);
  const drivers = heterogeneity.features
    .map(({ feature }) => feature)
    .filter((feature) => columns.some(({ name }) => name === feature));
  const short = columns.filter(({ levels }) => !(levels?.length > FEW_LEVELS)).map(({ name }) => name);
  return (drivers.length > 0 ? drivers : short).slice(0, SHOWN_AT_FIRST);
}

export function subgroupName(model, column, { label, value }) {
  if (value === null) return "not known";
  const { kind } = model.columns.find(({ name }) => name === column);
  if (kind === "category") return format.cell(model, column, value);
  return kind === "number" ? label.replace(/(?<!e)-/g, "−") : label;
}
