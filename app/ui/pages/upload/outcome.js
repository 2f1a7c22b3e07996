// Picking the kind of outcome, and what goes with it: the order of levels, bounds, an exposure or a weight.

import { levelNumber } from "../../clinic/families/levels.js";
import { ROLES } from "../../clinic/roles.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { NUMBER_ADVICE, parseNumber } from "../../parse.js";
import { checkbox, field, numberInput, select } from "../../widgets/controls.js";
import { notice } from "../../widgets/messages.js";
import { remedyControl } from "./remedies.js";
import { FAMILIES } from "./wording.js";

/** `roleField(role)` is a role's menu. For a plain measurement, all this stays folded away. */
export function outcomeFields(draft, roleField, onchange) {
  if (!draft.roles.target) return null;
  const { outcome } = draft;
  const { family, suggested, chosen } = outcome;
  const roles = Object.keys(ROLES).filter((role) => ROLES[role].family === family);
  const fields = h(
    "div.fields.outcome-fields",
    familyField(outcome, onchange),
    family === "gaussian" && boundFields(outcome, onchange),
    family === "binary" && eventField(outcome),
    roles.map(roleField),
  );
  const isOffered = chosen === null && suggested !== null && suggested !== family;
  const content = [isOffered && offer(draft, onchange), fields, family === "ordinal" && gradeFields(outcome)];
  const isSet = chosen !== null || draft.roles.weight || outcome.bounds.some((end) => end !== null);
  if (family !== "gaussian" || isOffered || isSet) return content;
  return h("details.aside", h("summary", "Kind of outcome, bounds and weights"), content);
}

function offer(draft, onchange) {
  const { suggested } = draft.outcome;
  const { noun, hint } = FAMILIES[suggested];
  const text = `${draft.roles.target} looks like ${noun}, and can be treated as one. ${hint}`;
  const accept = remedyControl(draft, { remedy: "family", values: [suggested] }, onchange);
  return notice("warning", h("div.row.spread", h("p", text), accept));
}

function familyField(outcome, onchange) {
  const options = Object.entries(FAMILIES).map(([family, { label }]) => [family, label]);
  const choose = (event) => {
    outcome.chosen = event.target.value;
    onchange();
  };
  const menu = select(options, outcome.family, { name: "family", onchange: choose });
  return field("Kind of outcome", menu, FAMILIES[outcome.family].hint);
}

function boundFields(outcome, onchange) {
  const bound = (label, end) => {
    const choose = ({ target: input }) => {
      const value = parseNumber(input.value);
      input.setCustomValidity(value === null && input.value.trim() ? NUMBER_ADVICE : "");
      if (!input.reportValidity()) return;
      outcome.bounds = outcome.bounds.with(end, value);
      onchange();
    };
    const input = numberInput({
      name: label,
      value: outcome.bounds[end],
      placeholder: "None",
      onchange: choose,
    });
    return field(label, input, `The scale's ${end === 0 ? "floor" : "ceiling"}, if it has one.`);
  };
  return [bound("Lower bound", 0), bound("Upper bound", 1)];
}

function eventField(outcome) {
  if (outcome.values.length !== 2) return null; // the preview says what is wrong
  const chosen = outcome.order[1] ?? (outcome.isText ? "" : ownOrder(outcome)[1]);
  const menu = levelMenu(outcome, chosen, "event", (level) => outcome.place(level, 1));
  return field("Forecast the chance of", menu, "Effects are differences in this chance.");
}

function gradeFields(outcome) {
  if (outcome.values.length === 0) return null;
  if (!outcome.isText) return numberedGrades(outcome);
  const menus = outcome.values.map((_, rank) =>
    levelMenu(outcome, outcome.order[rank] ?? "", `grade ${rank}`, (level) => {
      outcome.place(level, rank);
      menus.forEach((menu, at) => (menu.value = outcome.order[at] ?? ""));
    }),
  );
  const name = (rank) =>
    rank === 0 ? "Lowest" : rank === menus.length - 1 ? "Highest" : `Place ${rank + 1}`;
  const fields = menus.map((menu, rank) => field(name(rank), menu));
  return h("fieldset", h("legend", "Put the grades in order"), h("div.pairs", fields));
}

/** For a scale on which 1 is the highest grade, the numbers' order can be reversed. */
function numberedGrades(outcome) {
  const rising = ownOrder(outcome);
  const inWords = () => `Grades, lowest first: ${(outcome.levels ?? rising).map(format.yesOrNo).join(", ")}.`;
  const order = h("small", inWords());
  const onchange = (event) => {
    outcome.order = event.target.checked ? rising.toReversed() : [];
    fill(order, inWords());
  };
  const checked = outcome.levels !== null && outcome.levels[0] !== rising[0];
  const hint = "Forecasts and effects keep the grades' own numbers.";
  const reverse = checkbox("Reverse the order", { name: "reverse", checked, onchange }, hint);
  return h("div.stack.tight", order, reverse);
}

function levelMenu(outcome, chosen, name, choose) {
  const options = [["", "Choose one"], ...outcome.values.map((level) => [level, format.yesOrNo(level)])];
  const menu = select(options, chosen, { name, required: true, onchange: () => choose(menu.value) });
  menu.options[0].hidden = true;
  return menu;
}

/** As the service orders values that are not text. */
function ownOrder({ column, values }) {
  if (column.kind === "boolean") return ["false", "true"];
  return values.toSorted((a, b) => levelNumber(a) - levelNumber(b));
}
