// A group's levels in a forest plot, a page at a time, in the order that the user picks.

import { forestPlot } from "../../charts/forest.js";
import { levelEffects, levelScale } from "../../clinic/groups.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { debounced, field, select } from "../../widgets/controls.js";
import { empty } from "../../widgets/messages.js";
import { paged } from "../../widgets/tables.js";

const PAGE = 20;
const ORDERS = [
  ["-estimate", "Highest first"],
  ["estimate", "Lowest first"],
  ["group", "By name"],
];

/** The `list`, and the `controls` that sort and search it. It reads `question.level` at each refresh. */
export function levelList(model, column, question) {
  const name = format.label(model, column);
  let [[sort]] = ORDERS;
  let sought = "";

  async function load(page) {
    const [text, { level }] = [sought, question];
    const [answer, extremes] = await Promise.all([
      levelEffects(model, column, { level, sort, contains: text, ...page }),
      lowestAndHighest(model, column, level),
    ]);
    return { ...answer, extremes, level, text };
  }

  function show(levels, { extremes, level, text }) {
    if (levels.length > 0) return levelsPlot(model, column, levels, extremes, level);
    return text
      ? empty(`No ${name} has “${text}” in its name`, "Check the spelling.")
      : empty("Nothing to show", `No visit on record names its ${name}.`);
  }

  const list = paged({ limit: PAGE, load, show });
  const reorder = (event) => {
    sort = event.target.value;
    list.restart();
  };
  const search = debounced(list.restart);
  const narrow = (event) => {
    sought = event.target.value.trim();
    search();
  };
  const controls = h(
    "div.inline.row.controls",
    field("Order", select(ORDERS, sort, { onchange: reorder })),
    field("Find", h("input", { type: "search", placeholder: name, autocomplete: "off", oninput: narrow })),
  );
  return { controls, list };
}

/** Every page's axis reaches these, or a page of middling levels would look as spread out as the whole. */
async function lowestAndHighest(model, column, level) {
  const first = (sort) => levelEffects(model, column, { level, sort, limit: 1 });
  return (await Promise.all(["estimate", "-estimate"].map(first))).flatMap(({ items }) => items);
}

function levelsPlot(model, column, levels, extremes, level) {
  const name = format.label(model, column);
  const scale = levelScale(model);
  return forestPlot(model, {
    title: `Effect of each ${name}`,
    axisTitle: `Against the average ${name}, in ${scale.subject}`,
    rows: levels.map((each) => ({ ...each, label: each.group, detail: levelSize(each) })),
    level,
    scale,
    effectName: scale.name,
    noneName: "Average",
    alsoSpans: extremes,
  });
}

export function levelSize({ n_clusters, n_observations }) {
  return `${format.count(n_clusters, "patient")}, ${format.count(n_observations, "visit")}`;
}
