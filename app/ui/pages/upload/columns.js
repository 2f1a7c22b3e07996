// The preview: each column with its detected type and first values, and whether the model may use it.

import { ROLES } from "../../clinic/roles.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { select } from "../../widgets/controls.js";
import { table } from "../../widgets/tables.js";

const KINDS = { number: "Number", date: "Date", boolean: "Yes or no", category: "Category", text: "Unclear" };

export function columnsTable(draft, onchange) {
  const columns = [
    { title: "Use", cell: (column) => use(draft, column) },
    { title: "Column", cell: ({ name }) => h("strong", name) },
    { title: "Read as", cell: (column) => kind(draft, column, onchange) },
    { title: "Missing", numeric: true, cell: ({ n_missing }) => format.whole(n_missing) },
    { title: "Distinct", numeric: true, cell: (column) => format.whole(distinct(draft, column)) },
    { title: "First values", cell: (column) => firstValues(draft.preview, column) },
  ];
  const objection = (column) => draft.roleOf(column.name) !== "cluster" && draft.objection(column);
  return table("Columns", columns, draft.preview.columns, objection);
}

function use(draft, column) {
  const role = draft.roleOf(column.name);
  if (role) return h("span.badge.role", ROLES[role].label);
  return h("input", {
    type: "checkbox",
    "aria-label": `Use ${column.name}`,
    checked: draft.isFeature(column),
    onchange: (event) => draft.ticks.set(column.name, event.target.checked),
  });
}

/** Numbers may be codes, such as a ward's, and an unclear column may hold grades, such as 1, 2 and 3a. */
function kind(draft, { name, kind }, onchange) {
  const role = draft.roleOf(name);
  if (role === "cluster") return "Id";
  if (role === "treatment") return "Arms";
  if (role || !["number", "text"].includes(kind)) return KINDS[kind];
  const choose = (event) => {
    draft.categorical[event.target.value === "category" ? "add" : "delete"](name);
    onchange();
  };
  const options = [kind, "category"].map((option) => [option, KINDS[option]]);
  const attributes = { name: `kind of ${name}`, "aria-label": `Read ${name} as`, onchange: choose };
  return select(options, draft.categorical.has(name) ? "category" : kind, attributes);
}

/** Two spellings of a level count once, but `007` and `7` are two patients. */
function distinct(draft, { name, levels, n_distinct }) {
  return levels && draft.roleOf(name) !== "cluster" ? levels.length : n_distinct;
}

function firstValues({ columns, rows }, column) {
  const values = new Set(rows.map((row) => row[columns.indexOf(column)]).filter(Boolean));
  return h(
    "div.samples",
    [...values].map((value) => h("span", value)),
  );
}
