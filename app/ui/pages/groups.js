// Sites and other groups: how much their levels differ, and where each one lies.

import { LEVEL } from "../api.js";
import { forestPlot } from "../charts/forest.js";
import { groupsOf, levelEffects, levelScale, sdBetween } from "../clinic/groups.js";
import { outcomeOf } from "../clinic/outcome.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { card, empty, figures } from "../widgets/cards.js";
import { field, levelField, select } from "../widgets/controls.js";
import { paged } from "../widgets/tables.js";

const CAUTION =
  "Each estimate is shrunk towards the average, the more so where there are few patients. It is adjusted " +
  "only for the model's covariates, so a gap may come from who is seen there, or from how they are measured.";

export function groupsTab(model) {
  const question = { level: LEVEL };
  const lists = groupsOf(model).map((column) => ({ column, ...levelList(model, column, question) }));
  const menu = levelField(question, () => lists.forEach(({ list }) => list.refresh()));
  return [
    h("div.row.spread", h("h2.subject", "Groups"), h("div.inline", menu)),
    h("p", h("strong", "This is not a league table of quality. "), CAUTION),
    lists.map(({ column, controls, list }) => groupCard(model, column, controls, list)),
  ];
}

export function groupCard(model, column, ...more) {
  return card({ title: `Differences by ${format.label(model, column)}` }, spreadSummary(model, column), more);
}

// The standard deviation between a group's levels, in plain words.

const Z_OF_NINE_IN_TEN = 1.645; // a normal distribution has 90% within this many standard deviations
const NEGLIGIBLE = 0.01; // of the typical error; a variance that is fitted as zero only comes close to it

/** Whether the fit found no differences. A logarithm has no units, so it is compared with 1. */
export function isNegligible(model, column) {
  const { linkRatio } = outcomeOf(model);
  const error = Math.sqrt(model.validation?.model.observed?.mse ?? model.validation?.model.new?.mse ?? 0);
  return sdBetween(model, column) <= NEGLIGIBLE * (linkRatio ? 1 : error);
}

function spreadSummary(model, column) {
  const name = format.label(model, column);
  if (isNegligible(model, column)) {
    return h(
      "p.verdict",
      h("strong", `The fit found no differences by ${name}. `),
      "So every estimate is shrunk to the average. That does not prove that there are none: the intervals ",
      "take it as known, and so are too narrow.",
    );
  }
  const { linkRatio, linkQuantity } = outcomeOf(model);
  const { fromModelled, writer, subject } = levelScale(model);
  const sd = sdBetween(model, column);
  const estimate = fromModelled(sd);
  const [lower, upper] = [-sd, sd].map((each) => fromModelled(Z_OF_NINE_IN_TEN * each));
  const amount = linkRatio ? `a factor of ${estimate.toFixed(2)}` : format.estimate(sd);
  const verdict = h(
    "p.verdict",
    `For patients who are otherwise alike, a typical ${name} lies `,
    h("strong", amount),
    ` above or below the average in ${subject}.`,
  );
  const numbers = figures(
    {
      label: "Standard deviation",
      value: linkRatio ? writer({ estimate })(estimate) : format.estimate(estimate),
      detail: linkRatio ? `${format.estimate(sd)} in ${linkQuantity}` : `in ${linkQuantity}`,
    },
    {
      label: "Nine in ten lie within",
      value: format.range(lower, upper, writer({ lower, upper })),
      detail: `of the average ${name}`,
    },
  );
  return h("div.halves.centred", verdict, numbers);
}

// A group's levels in a forest plot, a page at a time, in the order that the user picks.

const PAGE = 20;
const ORDERS = [
  ["-estimate", "Highest first"],
  ["estimate", "Lowest first"],
  ["group", "By name"],
];

/** The `list`, and the `controls` that sort and search it. It reads `question.level` at each refresh. */
function levelList(model, column, question) {
  const name = format.label(model, column);
  let [[sort]] = ORDERS;

  async function load(page, text) {
    const { level } = question;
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
  const narrow = (event) => list.search(event.target.value.trim());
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
    question: { level },
    scale,
    effectName: scale.name,
    noneName: "Average",
    alsoSpans: extremes,
  });
}

export const levelSize = ({ n_clusters, n_observations }) => format.size(n_clusters, n_observations);
