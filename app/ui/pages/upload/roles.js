// Picking the target, the patient, the time, any groups, and the treatment with its control arm.

import { areBinary } from "../../clinic/arms.js";
import { columnNamed, ROLES } from "../../clinic/columns.js";
import { levelNumber } from "../../clinic/families/levels.js";
import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { parseNumber } from "../../parse.js";
import { folded } from "../../widgets/cards.js";
import { checkbox, field, isValidNumber, numberInput, select } from "../../widgets/controls.js";
import { timeFields } from "./columns.js";
import { markerFields } from "./markers.js";
import { FAMILIES, GROUPS_TITLE } from "./wording.js";

export function roleFields(draft, edit) {
  const menu = (role) => roleField(draft, role, edit);
  const forAll = Object.keys(ROLES).filter((role) => !ROLES[role].family);
  const hasTimes = Object.keys(draft.times).length > 0;
  return [
    h("div.fields", forAll.map(menu)),
    outcomeFields(draft, menu, edit),
    markerFields(draft, edit),
    groupFields(draft, edit),
    idFields(draft, edit),
    hasTimes && h("div.finding", timeFields(draft, Object.keys(draft.times), edit)),
    treatmentFields(draft, edit),
  ];
}

function roleField(draft, role, edit) {
  const { label, hint, required } = ROLES[role];
  const names = draft.candidates(role).map(({ name }) => name);
  const options = [["", required ? "Choose one" : "None"], ...names.map((name) => [name, name])];
  if (role === "cluster" && draft.wide && !names.includes(draft.rowNumberName)) {
    options.push([draft.rowNumberName, "Each row is a patient"]);
  }
  const choose = edit(({ value }) => draft.assign(role, value));
  const disabled = Boolean(draft.wide) && (role === "target" || role === "time");
  const attributes = { name: role, required, disabled, onchange: choose };
  return field(label, select(options, draft.roles[role], attributes), hint);
}

/**
 * Shown once the preview has found that the ids restart, so that the choice can be undone. Also for each
 * group, where ids that restart could pass for patients who move.
 */
function idFields(draft, edit) {
  const box = (name) =>
    checkbox(`Patients are numbered within each ${name}`, {
      name: `numbered within ${name}`,
      checked: draft.numberedWithin.includes(name),
      onchange: edit(({ checked }) => {
        const others = draft.numberedWithin.filter((other) => other !== name);
        draft.numberedWithin = checked ? [...others, name] : others;
      }),
    });
  return [...new Set([...draft.groups, ...draft.numberedWithin])].map(box);
}

function treatmentFields(draft, edit) {
  const { levels, kind } = columnNamed(draft.preview, draft.roles.treatment) ?? {};
  if (!levels) return null;
  const personal = checkbox(
    "Learn each patient's own response",
    { checked: draft.personalEffect, onchange: (event) => (draft.personalEffect = event.target.checked) },
    "For crossover trials and the like. If it is not ticked, a boosted model decides from the data.",
  );
  const start = draft.roles.time && startField(draft, edit);
  return [h("div.fields", controlField(draft, levels, kind), start), personal];
}

/** Only the control matters to the fit. The Effects page compares any two arms. */
function controlField(draft, levels, kind) {
  const isBinary = areBinary(levels);
  if (!levels.includes(draft.control)) draft.control = isBinary ? levels.toSorted()[0] : "";
  const arms = levels.map((level) => [level, kind === "boolean" ? format.yesOrNo(level) : level]);
  const menu = select(isBinary ? arms : [["", "Choose later"], ...arms], draft.control, {
    name: "control",
    required: Boolean(columnNamed(draft.preview, draft.start)), // the arm before each start
    onchange: (event) => (draft.control = event.target.value),
  });
  const others = levels.length > 2 ? `Each of the other ${levels.length - 1} arms` : "The other arm";
  return field("Control arm", menu, `${others} is compared with it.`);
}

function startField(draft, edit) {
  const { columns } = draft.preview;
  const time = columns.find(({ name }) => name === draft.roles.time);
  const isFree = (name) => !draft.roleOf(name) && !draft.isGroup(name) && !draft.recordedAs(name);
  const alike = columns.filter(({ name, kind }) => kind === time?.kind && isFree(name));
  const offers = [...(time?.levels ?? []).slice(0, -1), ...alike.map(({ name }) => name)];
  const input = h("input", {
    name: "treatment_start",
    value: draft.start,
    list: "starts",
    placeholder: "Not set",
    autocomplete: "off",
    onchange: edit(({ value }) => (draft.givenStart = value.trim())),
  });
  const hint =
    `A value of ${draft.roles.time}, or a column of each patient's start. ` +
    "Visits up to then count as untreated. Without it, the first visit is left out of the average.";
  const options = offers.map((value) => h("option", { value }));
  return [field("Treatment starts after", input, hint), h("datalist", { id: "starts" }, options)];
}

// Picking further groups, such as the site. Most tables need none, so this stays folded away.

const LABELS = ["Group", "Second group", "Third group", "Fourth group"]; // the API takes no more
const ADVICE =
  "A column that patients share, such as their site or clinician. The model learns how much these differ, " +
  "and can forecast at a new one. With fewer than about five, tick the column as a covariate instead.";

function groupFields(draft, edit) {
  const menus = LABELS.slice(0, draft.groups.length + 1).map((label, place) =>
    field(label, groupMenu(draft, place, edit)),
  );
  const fields = h("div.stack.tight", h("small", ADVICE), h("div.fields.outcome-fields", menus));
  return folded(GROUPS_TITLE, fields);
}

function groupMenu(draft, place, edit) {
  const chosen = draft.groups[place];
  const names = draft.preview.columns
    .filter((column) => column.name === chosen || draft.mayBeGroup(column))
    .map(({ name }) => [name, name]);
  const choose = edit(({ value }) => draft.setGroup(place, value));
  return select([["", "None"], ...names], chosen, { name: `group ${place}`, onchange: choose });
}

// Picking the kind of outcome, and what goes with it: the order of levels, bounds, and a row's size.

/** `roleField(role)` is a role's menu. For a plain measurement, all this stays folded away. */
function outcomeFields(draft, roleField, edit) {
  if (!draft.roles.target) return null;
  const { outcome } = draft;
  const { family, chosen } = outcome;
  const roles = Object.keys(ROLES).filter((role) => ROLES[role].family === family);
  const fields = h(
    "div.fields.outcome-fields",
    familyField(outcome, edit),
    family === "gaussian" && boundFields(outcome, edit),
    family === "binary" && eventField(outcome),
    roles.map(roleField),
  );
  const content = [fields, family === "ordinal" && gradeFields(outcome)];
  const isSet = chosen !== null || draft.roles.weight || outcome.bounds.some((end) => end !== null);
  if (family !== "gaussian" || isSet) return content;
  return folded("Kind of outcome, bounds and weights", content);
}

function familyField(outcome, edit) {
  const options = Object.entries(FAMILIES).map(([family, { label }]) => [family, label]);
  const choose = edit(({ value }) => (outcome.chosen = value));
  const menu = select(options, outcome.family, { name: "family", onchange: choose });
  return field("Kind of outcome", menu, FAMILIES[outcome.family].hint);
}

function boundFields(outcome, edit) {
  const bound = (label, end) => {
    const keep = edit(({ value }) => (outcome.bounds = outcome.bounds.with(end, parseNumber(value))));
    const onchange = (event) => isValidNumber(input) && keep(event);
    const input = numberInput({ name: label, value: outcome.bounds[end], placeholder: "None", onchange });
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
