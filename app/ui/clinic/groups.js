// A model's further groups, such as sites and clinicians, and the effects of their levels.

import * as api from "../api.js";
import * as format from "../format.js";
import { activeVersion } from "./fit.js";
import { outcomeOf } from "./outcome.js";
import { difference, RATIO } from "./scale.js";

const MAX_PAGE_SIZE = 100_000; // that the API gives, and as many levels as a group can have
const MAX_LEVELS_SEARCHED = 5000; // for a patient's own; more would hold up their page

export const groupsOf = ({ description }) => description.groups ?? [];
export const groupLabels = (model) => format.list(groupsOf(model).map((name) => format.label(model, name)));
export const isGroup = (model, column) => groupsOf(model).includes(column);

/** The standard deviation between a group's levels, on the scale that is modelled. */
export const sdBetween = (model, column) => activeVersion(model).chosen.group_sds[column];

/** The label of the group whose levels were given the arms, or null if patients were. */
export function treatmentGivenBy(model) {
  const column = activeVersion(model).chosen?.treatment_given_by;
  return column ? format.label(model, column) : null;
}

/**
 * As `effectScale`, for a level's effect. That is on the scale of the link, so a logarithm is shown as a
 * ratio. `name` says what an effect is, and `subject` what it compares.
 */
export function levelScale(model) {
  const { linkRatio, subject } = outcomeOf(model);
  return linkRatio ? { ...RATIO, ...linkRatio } : { ...difference(), name: "Difference", subject };
}

/** A page of levels, as the API's `query` asks, with their effects on the scale that is shown. */
export async function levelEffects(model, column, query) {
  const { items, total } = await api.groupEffects(model, column, query);
  const { fromModelled } = levelScale(model);
  const shown = (item) => {
    const [estimate, lower, upper] = format.withLimits(item).map(fromModelled);
    return { ...item, estimate, lower, upper };
  };
  return { items: items.map(shown), total };
}

/** As in the API, letter case and a closing stop do not matter. */
const normalisedName = (name) => (name.replace(/[.,;: ]+$/, "") || name).toLowerCase();

export const isSameLevel = (one, other) =>
  normalisedName(String(one).trim()) === normalisedName(String(other).trim());
export const levelNamed = (levels, name) => levels.find(({ group }) => isSameLevel(group, name));

/** The levels with `text` in their name, which include any that `levelNamed` would take it for. */
export async function levelsContaining(model, column, text, limit = MAX_PAGE_SIZE) {
  const query = { contains: normalisedName(text.trim()), level: api.LEVEL, limit };
  return (await levelEffects(model, column, query)).items;
}

/**
 * The effect of a patient's latest level on record, or null if they have none. Where the group has too many
 * levels to look through, it may have only its `group` and its `estimate`.
 */
export async function currentLevel(model, column, patient) {
  const row = patient.rows.findLast((row) => row[column] != null);
  if (!row) return null;
  const group = String(row[column]);
  const { items } = await levelEffects(model, column, { level: api.LEVEL, limit: MAX_LEVELS_SEARCHED });
  const listed = levelNamed(items, group);
  if (listed) return listed;
  const { predictions } = await api.predict(model, [row]);
  return { group, estimate: levelScale(model).fromModelled(predictions[0].group_effects[column]) };
}
