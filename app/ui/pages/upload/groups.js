// Picking further groups, such as the site. Most tables need none, so this stays folded away.

import { h } from "../../dom.js";
import { field, select } from "../../widgets/controls.js";
import { GROUPS_TITLE } from "./wording.js";

const LABELS = ["Group", "Second group", "Third group", "Fourth group"]; // the API takes no more
const ADVICE =
  "A column that patients share, such as their site or clinician. The model learns how much these differ, " +
  "and can forecast at a new one. With fewer than about five, tick the column as a covariate instead.";

export function groupFields(draft, onchange) {
  const menus = LABELS.slice(0, draft.groups.length + 1).map((label, place) =>
    field(label, groupMenu(draft, place, onchange)),
  );
  // The section is drawn again after every choice, so the draft remembers whether it is open.
  const ontoggle = (event) => (draft.showsGroups = event.target.open);
  return h(
    "details.aside",
    { open: draft.showsGroups, ontoggle },
    h("summary", GROUPS_TITLE),
    h("div.stack.tight", h("small", ADVICE), h("div.fields.outcome-fields", menus)),
  );
}

function groupMenu(draft, place, onchange) {
  const chosen = draft.groups[place];
  const names = draft.preview.columns
    .filter((column) => column.name === chosen || draft.mayBeGroup(column))
    .map(({ name }) => [name, name]);
  const choose = (event) => {
    draft.setGroup(place, event.target.value);
    onchange();
  };
  return select([["", "None"], ...names], chosen, { name: `group ${place}`, onchange: choose });
}
