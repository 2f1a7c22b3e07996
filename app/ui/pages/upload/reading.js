// How a file is read. First the options that settle what it leaves open; those not given are detected.

import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { notice } from "../../widgets/cards.js";
import { checkbox, field, select } from "../../widgets/controls.js";
import { DATE_ORIGINS, OPTION_LABELS } from "./wording.js";

/** Sets the fields of `options`, which is part of the API's `read_options`. */
export function readOptionFields(options, edit) {
  const keep = (name, read = String) => edit(({ value }) => (options[name] = value ? read(value) : null));
  const text = (name) => {
    const input = h("input", { name, value: options[name], placeholder: "Detect", onchange: keep(name) });
    return field(OPTION_LABELS[name], input);
  };
  const menu = (name, labels) => {
    const choices = [["", "Detect"], ...Object.entries(labels)];
    return field(OPTION_LABELS[name], select(choices, options[name], { name, onchange: keep(name) }));
  };
  const codes = h("input", {
    name: "missing",
    value: options.missing?.join("; "),
    placeholder: "-99; UNK",
    onchange: keep("missing", (list) => list.split(/;|, /).map((code) => code.trim())),
  });
  return h(
    "div.fields",
    field(OPTION_LABELS.missing, codes),
    menu("date_order", { day_first: "Day first: 31/01", month_first: "Month first: 01/31" }),
    menu("date_origin", DATE_ORIGINS),
    menu("decimal", { ".": "Point: 1.5", ",": "Comma: 1,5" }),
    menu("delimiter", { ",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar", " ": "Space" }),
    text("encoding"),
    text("sheet"),
  );
}

// Keeping only some of a file's rows: the API's `where`.

export function filterFields(draft, edit) {
  const filtered = draft.asSaved.columns.filter(({ name }) => Object.hasOwn(draft.where, name));
  const others = draft.asSaved.columns.filter((column) => !filtered.includes(column));
  const added = h("div");
  const choose = ({ target: { value } }) => {
    const column = others.find(({ name }) => name === value);
    added.replaceChildren(column ? filter(draft, column, edit) : "");
  };
  const menu = select([["", "Choose a column"], ...others.map(({ name }) => [name, name])], "", {
    name: "filter",
    onchange: choose,
  });
  return [
    filtered.map((column) => filter(draft, column, edit)),
    h("div.fields.compact", field("Keep only some rows, by", menu)),
    added,
  ];
}

/** With no value chosen, every row is kept. */
function filter(draft, { name, kind, levels }, edit) {
  const kept = (draft.where[name] ?? []).map(String);
  const keep = (values) => {
    // The preview spells a boolean's levels true and false, whatever the file's own words are.
    const asCell = (value) => (kind === "boolean" ? value === "true" : value);
    if (values.length > 0) draft.where[name] = values.map(asCell);
    else delete draft.where[name];
  };
  if (!levels) {
    const read = edit(({ value }) => keep(value.split(";").map((text) => text.trim()).filter(Boolean)));
    const input = h("input", { name: `filter ${name}`, value: kept.join("; "), onchange: read });
    return field(`Keep rows whose ${name} is`, input, "Separate several values with semicolons.");
  }
  const box = (level) =>
    checkbox(kind === "boolean" ? format.yesOrNo(level) : level, {
      name: `filter ${name} ${level}`,
      checked: kept.includes(level),
      onchange: edit(({ checked }) => keep(checked ? [...kept, level] : kept.filter((one) => one !== level))),
    });
  return h("fieldset.row", h("legend", `Keep rows whose ${name} is`), levels.map(box));
}

// A file with a column for each visit: the API's `wide`.

const NUMBERED = /^(?<stem>.*?\D)(?<time>\d+)$/;
const UNIT = /[ ._-]+(?<unit>d|day|w|wk|week|m|mo|month|y|yr|year|v|visit|t|time)?[ ._-]*$/i;
const UNITS = { d: "day", w: "week", m: "month", y: "year", v: "visit", t: "time" };

/** A first guess to fill the form with: the largest set of number columns named like sbp_w0 and sbp_w4. */
export function guessWide({ columns }) {
  const numbered = columns.filter(({ name, kind }) => kind === "number" && NUMBERED.test(name));
  const sets = Map.groupBy(numbered, ({ name }) => NUMBERED.exec(name).groups.stem);
  const [stem, set] = [...sets].toSorted(([, a], [, b]) => b.length - a.length)[0] ?? ["", []];
  if (set.length < 2) return null;
  return {
    target: stem.replace(UNIT, "") || "value",
    time: UNITS[UNIT.exec(stem)?.groups.unit?.[0].toLowerCase()] ?? "time",
    times: Object.fromEntries(set.map(({ name }) => [name, Number(NUMBERED.exec(name).groups.time)])),
  };
}

export function wideFields(draft, edit) {
  const shown = draft.wide ?? guessWide(draft.asSaved) ?? { target: "value", time: "time", times: {} };
  const mayBeVisit = ({ name, kind, problem }) =>
    (kind === "number" || problem) && name !== draft.roles.cluster;
  const columns = draft.asSaved.columns.filter(mayBeVisit);
  const timeInputs = columns.map(({ name }) =>
    h("input", { value: shown.times[name], placeholder: "Not a visit" }),
  );
  const [target, time] = [shown.target, shown.time].map((value) => h("input", { value }));
  const feedback = h("div.feedback");

  const change = (wide) => edit(() => (draft.wide = wide))();
  const reshape = () => {
    const given = columns.map(({ name }, index) => [name, timeInputs[index].value.trim()]);
    const times = Object.fromEntries(given.filter(([, text]) => text));
    const names = { target: target.value.trim(), time: time.value.trim() };
    if (Object.keys(times).length > 1 && names.target && names.time) change({ ...names, times });
    else fill(feedback, notice("error", "Give the times of at least two columns, and both new names."));
  };
  return [
    h("p.muted", "Give the time of each column of the measurement: a number, or a name like Week 4."),
    h("div.fields.compact", columns.map(({ name }, index) => field(`Time of ${name}`, timeInputs[index]))),
    h("div.fields.compact", field("Name of the measurement", target), field("Name of the time", time)),
    feedback,
    h(
      "div.row",
      h("button", { type: "button", name: "reshape", onclick: reshape }, "Reshape"),
      draft.wide && h("button", { type: "button", onclick: () => change(null) }, "Keep the file's layout"),
    ),
  ];
}
