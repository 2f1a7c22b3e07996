// A file with a column for each visit: the API's `wide`.

import { fill, h } from "../../dom.js";
import { field } from "../../widgets/controls.js";
import { notice } from "../../widgets/messages.js";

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

export function wideFields(draft, onchange) {
  const shown = draft.wide ?? guessWide(draft.asSaved) ?? { target: "value", time: "time", times: {} };
  const mayBeVisit = ({ name, kind, problem }) =>
    (kind === "number" || problem) && name !== draft.roles.cluster;
  const columns = draft.asSaved.columns.filter(mayBeVisit);
  const timeInputs = columns.map(({ name }) =>
    h("input", { value: shown.times[name], placeholder: "Not a visit" }),
  );
  const [target, time] = [shown.target, shown.time].map((value) => h("input", { value }));
  const feedback = h("div.feedback");

  const change = (wide) => {
    draft.wide = wide;
    onchange();
  };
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
