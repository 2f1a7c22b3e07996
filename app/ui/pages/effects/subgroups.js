// The average effect within subgroups, by the columns that the user picks.

import { contrast } from "../../charts/effects.js";
import { forestPlot } from "../../charts/forest.js";
import { averageEffect } from "../../clinic/effects.js";
import { outcomeOf } from "../../clinic/outcome.js";
import { defaultSubgroups, subgroupColumns, subgroupName } from "../../clinic/subgroups.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { checkbox } from "../../widgets/controls.js";
import { warnings } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";
import { NO_DIFFERENCES } from "./wording.js";

/** `picked.columns` are the names that the user has ticked, or null until they tick one. */
export async function subgroupsCard(model, question, average, picked) {
  const names = subgroupColumns(model).map(({ name }) => name);
  if (names.length === 0) return null;
  const shown = () => picked.columns ?? defaultSubgroups(model, average.heterogeneity);
  const answers = new Map();

  async function split(name) {
    if (!answers.has(name)) answers.set(name, await averageEffect(model, question, name));
    return { name, ...answers.get(name) };
  }

  await Promise.allSettled(shown().map(split)); // so that the card appears at its full height
  const plot = region(async () => forest(model, question, average, await Promise.all(shown().map(split))));
  const box = (name) =>
    checkbox(format.label(model, name), {
      checked: shown().includes(name),
      onchange(event) {
        picked.columns = event.target.checked ? [...shown(), name] : shown().filter((one) => one !== name);
        plot.refresh();
      },
    });
  const about =
    "The average effect among the visits in each subgroup. A patient whose value changes counts in several.";
  return card(
    { title: "Subgroups", about },
    h("fieldset", h("legend.visually-hidden", "Split by"), h("div.choices", names.map(box))),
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

function forest(model, question, average, splits) {
  const size = ({ n_clusters }) => format.count(n_clusters, "patient");
  const rowsOf = ({ name, subgroups }) => [
    { heading: format.label(model, name) },
    ...subgroups.map((group) => ({ ...group, label: subgroupName(model, name, group), detail: size(group) })),
  ];
  const overall = { ...average, label: "Average", detail: size(average), isAverage: true };
  return [
    forestPlot(model, {
      title: "Subgroups",
      axisTitle: contrast(model, question),
      rows: [overall, ...splits.flatMap(rowsOf)],
      level: question.level,
      average: average.estimate,
    }),
    warnings(splits.flatMap((split) => split.warnings).filter((one) => !average.warnings.includes(one))),
  ];
}
