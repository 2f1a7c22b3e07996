// How far ahead a model offers to look, given how its study followed patients.

import { isComputed } from "../format.js";
import { timelineOf } from "./timeline.js";

const MULTIPLES = [1, 2, 3, 4, 6, 8, 12, 24, 48, 96]; // of the usual gap between visits
const MIN_HORIZONS = 4; // to offer
const DEFAULT_HORIZON = 0.25; // of the study's length
const ASSUMED_GAPS = 10; // in the study of a model that does not know its usual gap

/** Stretches of time to look ahead by, up to the study's length. */
export function spansAhead(model) {
  const [gap, { length }] = [usualGap(model), timelineOf(model)];
  const multiples = MULTIPLES.map((multiple) => Number((multiple * gap).toPrecision(12)));
  const spans = multiples.filter((span, index) => index < MIN_HORIZONS || span <= length);
  // Where no schedule holds, many visits come sooner than is usual.
  const isIrregular = model.follow_up?.visit_times.length === 0;
  return isIrregular && gap >= 2 ? [Math.round(gap / 2), ...spans] : spans;
}

/** The study's own visit times after `latest`. Where it has too few, the usual gap continues them. */
export function horizonsAfter(model, latest) {
  const { toNumber, toValue } = timelineOf(model);
  const schedule = model.follow_up?.visit_times ?? [];
  const scheduled = schedule.filter((time) => toNumber(time) > toNumber(latest));
  const spans = spansAhead(model);
  const last = scheduled.at(-1) ?? latest;
  const needsRounding = !schedule.includes(last) && typeof last === "number" && isComputed(last);
  const origin = needsRounding ? roundedTime(last, spans[0]) : toNumber(last);
  const needed = scheduled.length === 0 ? spans.length : Math.max(MIN_HORIZONS - scheduled.length, 0);
  return [...scheduled, ...spans.slice(0, needed).map((span) => toValue(origin + span))];
}

/** The horizon that a page opens with: some way ahead, but where enough patients were followed. */
export function firstHorizon(model, latest) {
  const { toNumber, length } = timelineOf(model);
  const horizons = horizonsAfter(model, latest);
  const isNear = (horizon) => toNumber(horizon) - toNumber(latest) <= DEFAULT_HORIZON * length;
  const suits = (horizon) => isNear(horizon) && !fewFollowed(model, latest, horizon);
  return horizons.findLast(suits) ?? horizons[0];
}

/**
 * For a forecast from the visit at `latest`: the time after which few patients were seen, or had been
 * followed for as long. A model from 1.0 knows only after which time none were.
 */
export function wellFollowedUntil(model, latest) {
  const { toNumber, toValue, end } = timelineOf(model);
  if (!model.follow_up) return end;
  const { well_followed_until: until, well_followed_for: duration } = model.follow_up;
  const reached = toNumber(latest) + duration;
  return reached < toNumber(until) ? toValue(reached) : until;
}

export function fewFollowed(model, latest, position) {
  if (!model.description.time) return false;
  const { toNumber } = timelineOf(model);
  return toNumber(position) > toNumber(wellFollowedUntil(model, latest));
}

/** Between visits, as a round number. */
export function usualGap(model) {
  if (!model.follow_up) {
    const { length } = timelineOf(model);
    const gap = Number((length / ASSUMED_GAPS).toPrecision(1));
    return length >= MIN_HORIZONS ? Math.ceil(gap) : gap;
  }
  const { usual_gap: gap, visit_times: schedule } = model.follow_up;
  return schedule.length > 0 ? gap : roundedGap(gap);
}

/** 182.4 becomes 182, 5.98 becomes 6, and 0.247 becomes 0.25. */
function roundedGap(gap) {
  if (gap >= 10) return Math.round(gap);
  const oneDigit = Number(gap.toPrecision(1));
  return Math.abs(oneDigit - gap) <= gap / 10 ? oneDigit : Number(gap.toPrecision(2));
}

/** To a whole number, or to the first digit of a gap that is less than 1. */
function roundedTime(time, gap) {
  const unit = Math.min(10 ** Math.floor(Math.log10(gap)), 1);
  return Math.round(time / unit) * unit;
}
