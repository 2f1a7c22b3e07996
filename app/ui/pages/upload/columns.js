// The preview: each column with its detected type and first values, its warnings, and whether to use it.

import { columnNamed, KINDS } from "../../clinic/columns.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card, roleBadges } from "../../widgets/cards.js";
import { field, select } from "../../widgets/controls.js";
import { numeric, table } from "../../widgets/tables.js";
import { DATE_ORIGINS, FAMILIES, GROUPS_TITLE, inPageTerms } from "./wording.js";

const PREVIEW_KINDS = { ...KINDS, text: "Unclear" };

export function columnsCard(draft, edit) {
  const columns = [
    { title: "Use", cell: (column) => use(draft, column) },
    { title: "Column", cell: ({ name, label }) => [h("strong", name), label && h("small", label)] },
    { title: "Read as", cell: (column) => kind(draft, column, edit) },
    numeric("Missing", ({ n_missing }) => format.whole(n_missing), { minor: true }),
    numeric("Distinct", ({ n_distinct }) => format.whole(n_distinct), { minor: true }),
    { title: "First values", minor: true, cell: (column) => firstValues(draft.preview, column) },
  ];
  const { n_rows, columns: previews } = draft.preview;
  const size = `${format.count(n_rows, "row")} and ${format.count(previews.length, "column")}`;
  return card(
    { title: "Columns", about: `${size}. The model may learn from every column that is ticked.` },
    table("Columns", columns, previews, (column) => remarks(draft, column, edit)),
  );
}

/** Each warning about the column, with the control that mends it. */
function remarks(draft, column, edit) {
  const findings = draft.preview.findings.filter((finding) => finding.column === column.name);
  const objection = draft.useOf(column.name) !== "cluster" && draft.objection(column);
  const shown = findings.map((finding) => {
    const canBeUnticked = column.problem && !draft.useOf(column.name);
    const stopsTraining = finding.code === "refused" && !canBeUnticked;
    const selector = stopsTraining ? "div.finding.refusal" : "div.finding";
    return h(selector, h("p", inPageTerms(finding)), remedyControl(draft, finding, edit));
  });
  return shown.length > 0 ? shown : objection;
}

function use(draft, column) {
  const role = draft.useOf(column.name);
  if (role) return roleBadges(role === "cluster" && draft.isGroup(column.name) ? [role, "groups"] : [role]);
  return h("input", {
    type: "checkbox",
    name: `use ${column.name}`,
    "aria-label": `Use ${column.name}`,
    checked: draft.isFeature(column),
    onchange: (event) => draft.ticks.set(column.name, event.target.checked),
  });
}

/** Numbers may be codes, such as a ward's, and an unclear column may hold grades, such as 1, 2 and 3a. */
function kind(draft, { name, kind }, edit) {
  const role = draft.useOf(name);
  if (role === "cluster") return "Id";
  if (role === "groups") return "Names";
  if (role === "treatment") return "Arms";
  const { kind: asSaved = kind } = columnNamed(draft.asSaved, name) ?? {};
  const detected = kind === "category" && draft.categorical.has(name) ? asSaved : kind;
  if (role || !["number", "text"].includes(detected)) return PREVIEW_KINDS[kind];
  const choose = edit(({ value }) => draft.categorical[value === "category" ? "add" : "delete"](name));
  const options = [detected, "category"].map((option) => [option, PREVIEW_KINDS[option]]);
  const attributes = { name: `kind of ${name}`, "aria-label": `Read ${name} as`, onchange: choose };
  return select(options, draft.categorical.has(name) ? "category" : detected, attributes);
}

function firstValues({ columns, rows }, column) {
  const values = new Set(rows.map((row) => row[columns.indexOf(column)]).filter(Boolean));
  return h(
    "div.row.samples",
    [...values].map((value) => h("span", value)),
  );
}

// The control that mends what the preview found in a column. A feature's is its tick box.

const CONTROLS = {
  missing,
  where,
  cluster,
  times,
  family,
  bounds,
  date_origin: dateOrigin,
  treatment_start: start,
};

export function remedyControl(draft, finding, edit) {
  if (finding.code === "refused" && draft.isGroup(finding.column)) {
    const remove = () => draft.setGroup(draft.groups.indexOf(finding.column), "");
    return button(`Remove it from “${GROUPS_TITLE}”`, edit(remove));
  }
  return CONTROLS[finding.remedy]?.(draft, finding, edit) ?? null;
}

function button(label, onclick) {
  return h("button", { type: "button", onclick }, label);
}

function menu(label, options, onchange) {
  return select([["", `${label}…`], ...options], "", { "aria-label": label, onchange });
}

function missing({ formatOptions }, { values }, edit) {
  const codes = format.list(values.map((code) => (typeof code === "number" ? format.measured(code) : code)));
  const apply = () => (formatOptions.missing = [...(formatOptions.missing ?? []), ...values]);
  return button(`Treat ${codes} as missing`, edit(apply));
}

function where(draft, { column, values }, edit) {
  const options = values.map((value) => [value, value]);
  return menu("Keep only", options, edit(({ value }) => (draft.where[column] = [value])));
}

function cluster(draft, { column, values }, edit) {
  const apply = () => draft.numberedWithin.unshift(column);
  return button(`Identify patients by ${format.list(values)}`, edit(apply));
}

function family(draft, { values: [name] }, edit) {
  return button(`Treat it as ${FAMILIES[name].noun}`, edit(() => (draft.outcome.chosen = name)));
}

function bounds(draft, { values }, edit) {
  const ends = values.map((end) => (end === "" ? null : Number(end)));
  const named = ["a floor", "a ceiling"].flatMap((name, at) =>
    ends[at] === null ? [] : `${name} of ${format.measured(ends[at])}`,
  );
  return button(`Set ${format.list(named)}`, edit(() => (draft.outcome.bounds = ends)));
}

function dateOrigin({ formatOptions }, _, edit) {
  const apply = ({ value }) => (formatOptions.date_origin = value);
  return menu("Count days from", Object.entries(DATE_ORIGINS), edit(apply));
}

function start(draft, { column, values }, edit) {
  const label = (value) => {
    if (typeof value === "number") return `Treatment starts after ${column} ${format.measured(value)}`;
    return columnNamed(draft.preview, value)
      ? `Take each patient's start from ${value}`
      : `Treatment starts after ${format.date(value)}`;
  };
  return values.map((value) => button(label(value), edit(() => (draft.start = String(value)))));
}

function times(draft, { values }, edit) {
  const names = values.length > 0 ? values : Object.keys(draft.times);
  const inputs = names.map((name) => h("input", { type: "number", step: "any", value: draft.times[name] }));
  const apply = () => {
    const given = names.map((name, index) => [name, inputs[index].valueAsNumber]);
    const all = Object.entries({ ...draft.times, ...Object.fromEntries(given) });
    draft.times = Object.fromEntries(all.filter(([, time]) => !Number.isNaN(time)));
  };
  const fields = names.map((name, index) => field(name, inputs[index]));
  return [h("div.fields.compact", fields), button("Use these times", edit(apply))];
}
