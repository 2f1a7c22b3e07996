// The patient's site, clinician and the like, each with its effect.

import { LEVEL } from "../../api.js";
import { currentLevel, groupsOf, levelScale } from "../../clinic/groups.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { links } from "../../links.js";
import { card } from "../../widgets/cards.js";
import { needsVisit } from "../../widgets/messages.js";
import { region } from "../../widgets/region.js";
import { levelSize } from "../groups/levels.js";
import { isNegligible } from "../groups/spread.js";

export function groupsCard(model, patient) {
  const columns = groupsOf(model);
  if (columns.length === 0) return null;
  const content = region(async () => {
    if (patient.history.length === 0) return needsVisit();
    const levels = await Promise.all(columns.map((column) => currentLevel(model, column, patient)));
    return h(
      "dl.facts",
      columns.map((column, index) => levelFact(model, column, levels[index])),
    );
  });
  patient.addEventListener("visits", content.refresh);
  const about = [
    `Against the average, in ${levelScale(model).subject}. The forecast allows for this. `,
    h("a", { href: links.model(model, "groups") }, "Compare with the others"),
    ".",
  ];
  const names = columns.map((column) => format.label(model, column));
  return card({ title: `Latest ${format.list(names)}`, about }, content);
}

function levelFact(model, column, level) {
  const term = h("dt", format.label(model, column));
  if (!level) return h("div", term, h("dd", "Not known, so taken for a new one"));
  if (isNegligible(model, column)) {
    return h("div", term, h("dd", h("strong", level.group), h("p", "The fit found no differences")));
  }
  const { name, writer } = levelScale(model);
  const write = writer(level);
  const isListed = level.lower != null;
  const limits = isListed && ` (${format.interval(LEVEL)} ${format.range(level.lower, level.upper, write)})`;
  return h(
    "div",
    term,
    h(
      "dd",
      h("strong", level.group),
      h("p", `${name} `, h("strong", write(level.estimate)), limits),
      isListed && h("small", levelSize(level)),
    ),
  );
}
