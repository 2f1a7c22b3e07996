// The average effect at each visit. Where each patient has their own start, visits are counted from it.

import * as format from "../format.js";
import { columnNamed } from "./columns.js";
import { averageEffect } from "./effects.js";
import { effectFollowsFeatures } from "./fit.js";
import { startColumn, timelineOf } from "./timeline.js";

/** Whether the model's `average` effect can be divided by the time. */
export function hasVisitEffects(model, average) {
  return Boolean(model.description.time && average?.heterogeneity && effectFollowsFeatures(model));
}

/**
 * - `visits` are the effects in order of time, each with a `name` for a sentence.
 * - `title` and `axis` name their times, and `areRanges` if those are too irregular to list.
 * - `timeOf(visit, firstRow)` is when a patient, whose first visit that is, reaches one of them.
 * - `nearest(time, firstRow)` is the reverse.
 */
export async function visitEffects(model, question) {
  const { time } = model.description;
  const answer = await averageEffect(model, question, columnNamed(model, "visit") ? time : "visit");
  const timeline = timelineOf(model);
  const clock = answer.by === time ? byTime(model, timeline) : sinceStart(model, timeline);
  const isRange = ({ label }) => label.includes(" to ");
  const visits = answer.subgroups
    .filter(({ value }) => value !== null)
    .map((each) => ({ ...each, label: clock.label(each, isRange(each)), isRange: isRange(each) }))
    .map((each) => ({ ...each, name: clock.name(each.label) }));
  const reached = (visit, firstRow) => clock.origin(firstRow) + clock.toNumber(visit.value);
  return {
    visits,
    title: clock.title,
    axis: clock.axis,
    areRanges: visits.some((visit) => visit.isRange),
    warnings: answer.warnings,
    timeOf: (visit, firstRow) => timeline.toValue(reached(visit, firstRow)),
    nearest(position, firstRow) {
      const gap = (visit) => Math.abs(reached(visit, firstRow) - timeline.toNumber(position));
      return visits.reduce((best, visit) => (gap(visit) < gap(best) ? visit : best));
    },
  };
}

function byTime(model, { title, axis, toNumber }) {
  const { time } = model.description;
  const hasDates = axis.type === "date";
  const range = (label) =>
    hasDates ? label.split(" to ").map(format.date).join(" to ") : format.withMinus(label);
  return {
    title,
    axis,
    toNumber,
    origin: () => 0,
    label: ({ label, value }, isRange) => (isRange ? range(label) : format.cell(model, time, value)),
    name: (label) => (hasDates ? label : `${title} ${label}`),
  };
}

function sinceStart(model, timeline) {
  const start = startColumn(model);
  const unit = timeline.axis.type === "date" ? "day" : timeline.title;
  const event = start ? "the start" : "the first visit";
  const title = `${format.capital(unit)} after ${event}`;
  return {
    title,
    axis: { title, type: "linear" },
    toNumber: (value) => value,
    origin: (firstRow) => timeline.toNumber(firstRow[start] ?? firstRow[model.description.time]),
    label: ({ label }) => format.withMinus(label),
    name: (label) => `${unit} ${label} after ${event}`,
  };
}
