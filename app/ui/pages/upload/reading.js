// How a file is read. First the options that settle what it leaves open; those not given are detected.

import { fill, h } from "../../dom.js";
import * as format from "../../format.js";
import { notice } from "../../widgets/cards.js";
import { checkbox, field, select } from "../../widgets/controls.js";
import { BASELINE_WORDS } from "./draft.js";
import { DATE_ORIGINS, OPTION_LABELS } from "./wording.js";

/** Sets the fields of `options`, which is part of the API's `read_options`. */
export function readOptionFields(options, edit) {
  const keep = (name) => edit(({ value }) => (options[name] = value || null));
  const isOfOneColumn = (code) => typeof code === "object"; // as an answer to a question may be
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
    value: options.missing?.filter((code) => !isOfOneColumn(code)).join("; "),
    placeholder: "-99; UNK",
    onchange: edit(({ value }) => {
      const typed = value.split(/;|, /).map((code) => code.trim());
      options.missing = [...typed.filter(Boolean), ...(options.missing ?? []).filter(isOfOneColumn)];
    }),
  });
  return h(
    "div.fields",
    field(OPTION_LABELS.missing, codes),
    menu("date_order", { day_first: "Day first: 31/01", month_first: "Month first: 01/31" }),
    menu("date_origin", DATE_ORIGINS),
    menu("decimal", { ".": "Point: 1.5", ",": "Comma: 1,5" }),
    menu("delimiter", { ",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar", " ": "Space" }),
    menu("hidden_rows", { use: "Use them", skip: "Leave them out" }),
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

const UNITS = { d: "day", w: "week", m: "month", y: "year", v: "visit", t: "time" };
const UNIT = "d|days?|w|wk|weeks?|m|mo|months?|y|yr|years?|v|visit|t|time";
const VISIT = new RegExp(
  `^(?<stem>.+?)(?:[ ._-]+(?:${BASELINE_WORDS})|` +
    `(?:[ ._-]+(?<before>${UNIT}))?[ ._-]*(?<time>\\d+)[ ._-]*(?<after>${UNIT})?)$`,
  "i",
);

/** A first guess for the form: the largest set of columns named like sbp_w4, bdi.2m or, for time 0, bdi.pre. */
export function guessWide({ columns }) {
  const visits = columns.flatMap(({ name }) => (VISIT.test(name) ? { name, ...VISIT.exec(name).groups } : []));
  const sets = Map.groupBy(visits, ({ stem }) => stem);
  const [target, set] = [...sets].toSorted(([, a], [, b]) => b.length - a.length)[0] ?? ["", []];
  if (set.length < 2) return null;
  const unit = set.map(({ before, after }) => before ?? after).find(Boolean);
  const times = set.map(({ name, time = 0 }) => [name, Number(time)]);
  return { target, time: UNITS[unit?.[0].toLowerCase()] ?? "time", times: Object.fromEntries(times) };
}

export function wideFields(draft, edit) {
  const shown = draft.typedWide ?? guessWide(draft.asSaved) ?? { target: "value", time: "time", times: {} };
  const columns = draft.asSaved.columns.filter(({ name }) => name !== draft.roles.cluster);
  // What is typed is kept, since the page is drawn again at every change.
  const oninput = () => {
    const given = columns.map(({ name }, index) => [name, timeInputs[index].value.trim()]);
    const times = Object.fromEntries(given.filter(([, text]) => text));
    return (draft.typedWide = { target: target.value.trim(), time: time.value.trim(), times });
  };
  const timeInputs = columns.map(({ name }) =>
    h("input", { name: `visit ${name}`, value: shown.times[name], placeholder: "Not a visit", oninput }),
  );
  const [target, time] = ["target", "time"].map((role) =>
    h("input", { name: `wide ${role}`, value: shown[role], oninput }),
  );
  const feedback = h("div.feedback");

  const change = (wide) => edit(() => (draft.wide = wide))();
  const reshape = () => {
    const wide = oninput();
    if (Object.keys(wide.times).length > 1 && wide.target && wide.time) change(wide);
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
