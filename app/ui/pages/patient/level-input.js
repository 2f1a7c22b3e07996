// The input for a site or the like. It takes any name, and suggests those on record.

import { everyLevel, levelNamed, levelsContaining } from "../../clinic/groups.js";
import { fill, h } from "../../dom.js";

const MOST_SUGGESTIONS = 50;

let lastId = 0;

/** The `control`, and what goes `beneath` it. A misspelt name would start a new level, so that is said. */
export function levelInput(model, column, initial, placeholder) {
  const suggestions = h("datalist", { id: `levels-${++lastId}` });
  const remark = h("small.new-level", { role: "status" });
  let loading = null; // there may be thousands, so they wait until the field is used

  async function suggest() {
    loading ??= everyLevel(model, column);
    const levels = await loading.catch(() => (loading = null));
    if (!levels) return fill(remark, "The names on record could not be loaded.");
    const typed = control.value.trim();
    const matches = levelsContaining(levels, typed).slice(0, MOST_SUGGESTIONS);
    fill(
      suggestions,
      matches.map(({ group }) => h("option", { value: group })),
    );
    const isUnfinished = document.activeElement === control && matches.length > 0;
    const isNew = typed !== "" && !isUnfinished && !levelNamed(levels, typed);
    fill(remark, isNew && "New: no visits on record");
  }

  const control = h("input", {
    value: initial,
    placeholder,
    list: suggestions.id,
    autocomplete: "off",
    onfocus: suggest,
    oninput: suggest,
    onblur: suggest,
  });
  return { control, beneath: [suggestions, remark] };
}
