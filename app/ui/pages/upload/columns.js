// The preview: each column with its detected type and first values, its warnings, and whether to use it.

import { h } from "../../dom.js";
import * as format from "../../format.js";
import { card } from "../../widgets/cards.js";
import { select } from "../../widgets/controls.js";
import { roleBadges } from "../../widgets/messages.js";
import { table } from "../../widgets/tables.js";
import { remedyControl } from "./remedies.js";
import { inPageTerms } from "./wording.js";

const KINDS = { number: "Number", date: "Date", boolean: "Yes or no", category: "Category", text: "Unclear" };

export function columnsCard(draft, onchange) {
  const columns = [
    { title: "Use", cell: (column) => use(draft, column) },
    { title: "Column", cell: ({ name, label }) => [h("strong", name), label && h("small.caption", label)] },
    { title: "Read as", cell: (column) => kind(draft, column, onchange) },
    { title: "Missing", numeric: true, minor: true, cell: ({ n_missing }) => format.whole(n_missing) },
    { title: "Distinct", numeric: true, minor: true, cell: ({ n_distinct }) => format.whole(n_distinct) },
    { title: "First values", minor: true, cell: (column) => firstValues(draft.preview, column) },
  ];
  const { n_rows, columns: previews } = draft.preview;
  const size = `${format.count(n_rows, "row")} and ${format.count(previews.length, "column")}`;
  return card(
    { title: "Columns", about: `${size}. The model may learn from every column that is ticked.` },
    table("Columns", columns, previews, (column) => remarks(draft, column, onchange)),
  );
}

/** Each warning about the column, with the control that mends it. */
function remarks(draft, column, onchange) {
  const findings = draft.preview.findings.filter((finding) => finding.column === column.name);
  const objection = draft.useOf(column.name) !== "cluster" && draft.objection(column);
  const shown = findings.map((finding) => {
    const canBeUnticked = column.problem && !draft.useOf(column.name);
    const stopsTraining = draft.preview.problem?.includes(finding.detail) && !canBeUnticked;
    const selector = stopsTraining ? "div.finding.refusal" : "div.finding";
    return h(selector, h("p", inPageTerms(finding.detail)), remedyControl(draft, finding, onchange));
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
function kind(draft, { name, kind }, onchange) {
  const role = draft.useOf(name);
  if (role === "cluster") return "Id";
  if (role === "groups") return "Names";
  if (role === "treatment") return "Arms";
  const { kind: asSaved = kind } = draft.asSaved.columns.find((column) => column.name === name) ?? {};
  const detected = kind === "category" && draft.categorical.has(name) ? asSaved : kind;
  if (role || !["number", "text"].includes(detected)) return KINDS[kind];
  const choose = (event) => {
    draft.categorical[event.target.value === "category" ? "add" : "delete"](name);
    onchange();
  };
  const options = [detected, "category"].map((option) => [option, KINDS[option]]);
  const attributes = { name: `kind of ${name}`, "aria-label": `Read ${name} as`, onchange: choose };
  return select(options, draft.categorical.has(name) ? "category" : detected, attributes);
}

function firstValues({ columns, rows }, column) {
  const values = new Set(rows.map((row) => row[columns.indexOf(column)]).filter(Boolean));
  return h(
    "div.samples",
    [...values].map((value) => h("span", value)),
  );
}
