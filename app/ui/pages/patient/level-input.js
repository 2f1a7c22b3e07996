// The input for a site or the like. It takes any name, and suggests those on record.

import { levelNamed, levelsContaining } from "../../clinic/groups.js";
import { fill, h } from "../../dom.js";
import { debounced } from "../../widgets/controls.js";

const MOST_SUGGESTIONS = 50;

let lastId = 0;

/** The `control`, and what goes `beneath` it. A misspelt name would start a new level, so that is said. */
export function levelInput(model, column, initial, placeholder) {
  const suggestions = h("datalist", { id: `levels-${++lastId}` });
  const remark = h("small.new-level", { role: "status" });
  let newest = 0;

  async function suggest() {
    const turn = ++newest;
    const typed = control.value.trim();
    const isTyping = document.activeElement === control;
    if (!isTyping && typed === "") return fill(remark);
    // Only all the matches can show that a finished name is not among them.
    const limit = isTyping ? MOST_SUGGESTIONS : undefined;
    const matches = await levelsContaining(model, column, typed, limit).catch(() => null);
    if (turn !== newest) return;
    if (!matches) return fill(remark, "The names on record could not be loaded.");
    fill(
      suggestions,
      matches.slice(0, MOST_SUGGESTIONS).map(({ group }) => h("option", { value: group })),
    );
    const isUnfinished = isTyping && matches.length > 0;
    const isNew = typed !== "" && !isUnfinished && !levelNamed(matches, typed);
    fill(remark, isNew && "New: no visits on record");
  }

  const control = h("input", {
    value: initial,
    placeholder,
    list: suggestions.id,
    autocomplete: "off",
    onfocus: suggest,
    oninput: debounced(suggest),
    onblur: suggest,
  });
  return { control, beneath: [suggestions, remark] };
}
