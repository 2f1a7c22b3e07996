// The unit in which a time column counts, so that a stretch of it can be written as "92 months".

const CALENDAR_UNITS = {
  second: /^sec(ond)?s?$/,
  minute: /^min(ute)?s?$/,
  hour: /^(hour|hr)s?$/,
  day: /^days?$/,
  week: /^(week|wk)s?$/,
  month: /^(month|mth|mo)s?$/,
  quarter: /^quarters?$/,
  year: /^(year|yr)s?$/,
};
const COUNTED_UNIT = /^(visit|cycle|session|wave|period|occasion)s?$/;
// Any other word may change the unit, as in "log_days" or "half_year".
const NEUTRAL_WORD = /^(time|study|trial|visit|age|follow|up|followup|fu|elapsed|in|no|num|number)$/;
const ORIGIN = /^(since|from|after|post)$/; // the words after it name an event

/** The singular, or null if the model's time column does not say. */
export function timeUnit({ description: { time, labels }, readings, follow_up }) {
  const reading = readings.find(({ name }) => name === time);
  const names = [reading?.time_unit, reading?.unit, labels?.[time], time];
  const units = names.filter((name) => typeof name === "string").map(unitNamedBy);
  // A column "visit" that holds 0, 4 and 8 does not count visits.
  const isBelievable = (unit) => Object.hasOwn(CALENDAR_UNITS, unit) || follow_up?.usual_gap === 1;
  return units.find((unit) => unit && isBelievable(unit)) ?? null;
}

/** Of a name such as "month", "visit_week", "Time (days)" or "yearsSinceDiagnosis". */
function unitNamedBy(name) {
  const spaced = name.replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2").toLowerCase();
  const allWords = spaced.match(/[\p{L}\d]+/gu) ?? [];
  const origin = allWords.findIndex((word) => ORIGIN.test(word));
  const words = origin < 0 ? allWords : allWords.slice(0, origin);
  const telling = words.filter((word) => !NEUTRAL_WORD.test(word));
  if (telling.length > 1) return null;
  const word = telling[0] ?? words.join(" ").replace(/ (no|num|number)$/, "");
  const calendarUnit = Object.keys(CALENDAR_UNITS).find((unit) => CALENDAR_UNITS[unit].test(word));
  return calendarUnit ?? word.match(COUNTED_UNIT)?.[1] ?? null;
}
