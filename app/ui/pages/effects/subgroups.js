// The average effect within subgroups, by the columns that the user picks.

import { forestPlot } from "../../charts/forest.js";
import { onArm } from "../../clinic/arms.js";
import { columnNamed } from "../../clinic/columns.js";
import { averageEffect } from "../../clinic/effects.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, warnings } from "../../widgets/cards.js";
import { checkbox } from "../../widgets/controls.js";
import { region } from "../../widgets/region.js";
import { NO_DIFFERENCES } from "./wording.js";

const ROWS_ON_A_PAGE = 20;

/** `picked` is the `subgroups` of a `comparison`. */
export async function subgroupsCard(model, question, average, picked, forPrint) {
  const names = subgroupColumns(model).map(({ name }) => name);
  if (names.length === 0) return null;
  const shown = () =>
    picked.columns?.filter((name) => names.includes(name)) ?? defaultSubgroups(model, average.heterogeneity);
  const answers = new Map();

  async function split(name) {
    if (!answers.has(name)) answers.set(name, await averageEffect(model, question, name));
    return { name, ...answers.get(name) };
  }

  await Promise.allSettled(shown().map(split)); // so that the card appears at its full height
  const plot = region(async () =>
    forest(model, question, average, await Promise.all(shown().map(split)), forPrint),
  );
  const box = (name) =>
    checkbox(format.label(model, name), {
      checked: shown().includes(name),
      onchange(event) {
        picked.pick(event.target.checked ? [...shown(), name] : shown().filter((one) => one !== name));
        plot.refresh();
      },
    });
  const about =
    `The average effect in each subgroup, with its patients ${onArm(model, question.treated)} and ` +
    `${onArm(model, question.control)}. A patient whose value changes counts in several.`;
  return card(
    { title: "Subgroups", about },
    h("fieldset", h("legend.visually-hidden", "Split by"), h("div.row.choices", names.map(box))),
    plot,
    h(
      "small",
      advice(model, average.heterogeneity),
      " Subgroups borrow from one another, so they lie closer together than separate analyses would.",
    ),
  );
}

function advice(model, { detected, features }) {
  if (!detected) return `${NO_DIFFERENCES}, so read any gap between subgroups as chance.`;
  if (features.length === 0) return "No feature stands out, so a gap between subgroups may be chance.";
  const { baseline } = outcomeOf(model);
  return [
    "Compare each subgroup with the dashed line of the average, and not with no effect.",
    baseline && ` A gap may follow from ${baseline} alone.`,
  ];
}

/** `forPrint`, a long plot is cut into pieces that each fit on a page with their axis. */
function forest(model, question, average, splits, forPrint) {
  const size = ({ n_treated, n_control }) => `${format.whole(n_treated)} and ${format.whole(n_control)}`;
  const rowsOf = ({ name, subgroups }) =>
    subgroups.map((group) => ({ ...group, name, label: subgroupName(model, name, group), detail: size(group) }));
  const rows = [{ ...average, label: "Average", detail: size(average), isAverage: true }, ...splits.flatMap(rowsOf)];
  const withHeading = (row, index, piece) =>
    row.name === piece[index - 1]?.name ? row : [{ heading: format.label(model, row.name) }, row];
  const length = forPrint ? Math.ceil(rows.length / Math.ceil(rows.length / ROWS_ON_A_PAGE)) : rows.length;
  const plot = (piece) =>
    forestPlot(model, {
      title: "Subgroups",
      rows: piece.flatMap(withHeading),
      alsoSpans: rows,
      question,
      average: average.estimate,
    });
  return [
    [...Map.groupBy(rows, (_, index) => Math.floor(index / length)).values()].map(plot),
    warnings(splits.flatMap((split) => split.warnings).filter((one) => !average.warnings.includes(one))),
  ];
}

// The columns by which the average effect can be split.

const SHOWN_AT_FIRST = 4; // columns
const FEW_LEVELS = 8;

/** The time has a card of its own. */
function subgroupColumns({ description: { features, time, treatment }, columns }) {
  const varies = ({ levels, low, high }) => (levels ? levels.length > 1 : low !== high);
  return features
    .filter((name) => name !== time && name !== treatment)
    .map((feature) => columns.find(({ name }) => name === feature))
    .filter(varies);
}

/** The names of the columns that drive the differences between patients, or else of the first few. */
function defaultSubgroups(model, heterogeneity) {
  const columns = subgroupColumns(model);
  const drivers = heterogeneity.features
    .map(({ feature }) => feature)
    .filter((feature) => columns.some(({ name }) => name === feature));
  const short = columns.filter(({ levels }) => !(levels?.length > FEW_LEVELS)).map(({ name }) => name);
  return (drivers.length > 0 ? drivers : short).slice(0, SHOWN_AT_FIRST);
}

function subgroupName(model, column, { label, value }) {
  if (value === null) return "not known";
  const { kind } = columnNamed(model, column);
  if (kind === "category") return format.cell(model, column, value);
  return kind === "number" ? format.withMinus(label) : label;
}
