// Sites and other groups: how much their levels differ, and where each one lies.

import { LEVEL } from "../../api.js";
import { groupsOf } from "../../clinic/groups.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { levelField } from "../../widgets/level.js";
import { levelList } from "./levels.js";
import { spreadSummary } from "./spread.js";

const CAUTION =
  "Each estimate is shrunk towards the average, the more so where there are few patients. It is adjusted " +
  "only for the model's covariates, so a gap may come from who is seen there, or from how they are measured.";

export function groupsTab(model) {
  const question = { level: LEVEL };
  const lists = groupsOf(model).map((column) => ({ column, ...levelList(model, column, question) }));
  const menu = levelField(question, () => lists.forEach(({ list }) => list.refresh()));
  const groupCard = ({ column, controls, list }) =>
    card(
      { title: `Differences by ${format.label(model, column)}` },
      spreadSummary(model, column),
      controls,
      list,
    );
  return [
    h("div.row.spread", h("h2.subject", "Groups"), h("div.inline", menu)),
    h("p", h("strong", "This is not a league table of quality. "), CAUTION),
    lists.map(groupCard),
  ];
}
