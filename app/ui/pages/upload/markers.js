// Picking further markers and an event. Most tables have neither, so this stays folded away until it is used.

import { columnNamed, ROLES } from "../../clinic/columns.js";
import { h } from "../../dom.js";
import * as format from "../../format.js";
import { folded } from "../../widgets/cards.js";
import { checkbox, field, select } from "../../widgets/controls.js";

const ADVICE = "Each marker gets forecasts of its own, and informs the risk. A visit needs only one of them.";

export function markerFields(draft, edit) {
  if (!draft.roles.target) return null;
  const isOffered = (column) =>
    ROLES.target.suits(column) && ["markers", undefined].includes(draft.useOf(column.name));
  const boxes = draft.preview.columns.filter(isOffered).map((column) => markerBox(draft, column, edit));
  const section = folded(
    "Further markers, and an event such as death",
    h("div.stack.tight", h("small", ADVICE), h("div.pairs.markers", boxes), eventFields(draft, edit)),
  );
  section.open = Object.keys(draft.markers).length > 0 || Object.values(draft.event).some(Boolean);
  return section;
}

function markerBox(draft, { name, kind, levels }, edit) {
  const options = draft.markers[name];
  const follow = edit(({ checked }) => (checked ? (draft.markers[name] = {}) : delete draft.markers[name]));
  const onLogScale = edit(({ checked }) => (options.transform = checked ? "log" : "none"));
  const setLevels = edit(
    ({ value }) => (options.levels = value ? value.split(";").map((one) => one.trim()) : null),
  );
  const order = () =>
    h("input", {
      name: `levels ${name}`,
      value: options.levels?.join("; "),
      placeholder: levels?.join("; "),
      onchange: setLevels,
    });
  return h(
    "div.stack.tight",
    checkbox(`Follow ${name}`, { name: `follow ${name}`, checked: Boolean(options), onchange: follow }),
    options &&
      kind === "number" &&
      checkbox("Log scale", {
        name: `log ${name}`,
        "aria-label": `Log scale for ${name}`,
        checked: options.transform === "log",
        onchange: onLogScale,
      }),
    options && kind === "category" && field(`Grades of ${name}, lowest first`, order()),
  );
}

function eventFields(draft, edit) {
  const { event, preview } = draft;
  const time = columnNamed(preview, draft.roles.time);
  if (!time) return h("small", "For an event, first choose the time.");
  const menu = (part, suits) => {
    const isOffered = (column) => column.name === event[part] || (suits(column) && !draft.useOf(column.name));
    const names = preview.columns.filter(isOffered).map(({ name }) => [name, name]);
    const onchange = edit(({ value }) =>
      Object.assign(event, { [part]: value }, part === "status" && { censored: null }),
    );
    const required = Boolean(event.time || event.status);
    return select([["", "None"], ...names], event[part], { name: `event ${part}`, required, onchange });
  };
  const statuses = columnNamed(preview, event.status)?.levels;
  const chosen = event.censored ?? statuses?.find((level) => ["0", "false"].includes(level));
  const censored = () =>
    select([["", "Choose one"], ...statuses.map((level) => [level, format.yesOrNo(level)])], chosen, {
      name: "event censored",
      onchange: edit(({ value }) => (event.censored = value || null)),
    });
  return h(
    "div.fields.outcome-fields",
    field(
      "End of follow-up",
      menu("time", ({ kind }) => kind === time.kind),
      `In the units of ${time.name}.`,
    ),
    field(
      "Status at the end",
      menu("status", ({ levels }) => levels?.length >= 1),
      "Such as alive or dead.",
    ),
    statuses && field("Status without an event", censored(), "Each other one is a cause."),
  );
}
