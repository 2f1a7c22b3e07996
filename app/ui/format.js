// Numbers, dates and cells as people read them.

const LOCALE = "en-GB";

function numbers(options) {
  const style = new Intl.NumberFormat(LOCALE, { useGrouping: "min2", ...options }); // a year has no comma
  return (value) => (value == null ? "–" : style.format(value).replace("-", "−"));
}

// Three significant digits, or one decimal place where that says more: 0.0123, 4.20, 142.3.
const DIGITS = {
  minimumSignificantDigits: 3,
  maximumSignificantDigits: 3,
  minimumFractionDigits: 1,
  maximumFractionDigits: 1,
  roundingPriority: "morePrecision",
};

export const estimate = numbers(DIGITS);
export const signedExact = numbers({ maximumSignificantDigits: 12, signDisplay: "exceptZero" });
const exact = numbers({ maximumSignificantDigits: 15 });
export const whole = numbers({ useGrouping: "always" });
export const percent = numbers({ style: "percent" });
const tenths = numbers({ style: "percent", maximumFractionDigits: 1 });
export const finePercent = (share) => (share < 0.095 ? tenths(share) : percent(share));

const TINY = 1e-4;
const scientific = numbers({ notation: "scientific", maximumSignificantDigits: 3 });

/** As `estimate`, for a variance or the like, which may be fitted as almost zero: 1.2e−9. */
export function magnitude(value) {
  return value > 0 && value < TINY ? scientific(value).toLowerCase() : estimate(value);
}

const MOST_DECIMALS = 20; // that every browser can write

/** The decimal places that `estimate` gives to the largest of these values. */
function decimalsFor(values) {
  const largest = Math.max(0, ...values.filter(Number.isFinite).map(Math.abs));
  const exponent = Number(largest.toExponential(DIGITS.maximumSignificantDigits - 1).split("e")[1]);
  const decimals = DIGITS.maximumSignificantDigits - 1 - exponent;
  return Math.min(Math.max(decimals, DIGITS.minimumFractionDigits), MOST_DECIMALS);
}

function fixed(decimals, signDisplay) {
  return numbers({ minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay });
}

/** As `estimate`, for `values` that are read together, such as an estimate and its limits: 0.3 to 61.2. */
export const estimateAmong = (values) => fixed(decimalsFor(values), "negative");

/** Likewise, with signs. A limit that rounds to zero keeps its sign, which says on which side it lies. */
export function signedAmong(values) {
  const decimals = decimalsFor(values);
  return (value) => fixed(decimals, value === 0 ? "never" : "always")(value);
}

export const correlation = fixed(2, "negative");

export const withLimits = ({ estimate, lower, upper }) => [estimate, lower, upper];

/** Whether a value has so many digits that nobody can have written it down. */
export const isComputed = (value) => !Number.isInteger(value) && Number(value.toPrecision(7)) !== value;

/** A recorded value keeps its digits, unless it was computed. */
export const measured = (value) => (isComputed(value) ? estimate(value) : exact(value));

/** The length of a stretch of time: 92.314 becomes 92, and 0.2468 becomes 0.25. One such as 10.5 is kept. */
export function roundedSpan(span) {
  if (Number(span.toPrecision(3)) === span) return span;
  return span >= 10 ? Math.round(span) : Number(span.toPrecision(2));
}

/** A model is never certain, so this never says 0% or 100%. */
export function probability(value) {
  return value > 0.99 ? "over 99%" : value < 0.01 ? "under 1%" : percent(value);
}

/** As `probability`, but a rare event's keeps its tenths. */
export function risk(value) {
  return value > 0.99 ? "over 99%" : value < 0.001 ? "under 0.1%" : finePercent(value);
}

/** Just below 0.05, three decimal places could round to the other side. */
export function pValue(value) {
  return value < 0.001 ? "<0.001" : value.toFixed(0.0495 <= value && value < 0.05 ? 4 : 3);
}

/** A label that the API made of numbers, such as "-1.5 to 2", with true minus signs. */
export const withMinus = (label) => label.replace(/(?<!e)-/g, "−");

export const range = (lower, upper, style = estimate) => `${style(lower)} to ${style(upper)}`;
export const interval = (level) => `${percent(level)} interval`;
export const count = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
export const size = (patients, visits) => `${count(patients, "patient")}, ${count(visits, "visit")}`;
export const list = (items) => new Intl.ListFormat(LOCALE).format(items);
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** When something happened on the service, in the reader's time zone. */
export function moment(iso) {
  return new Date(iso).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle: "short" });
}

/** As `moment`, with the zone, for a document that may be read elsewhere. */
export function timestamp(iso) {
  const parts = new Intl.DateTimeFormat(LOCALE, { timeZoneName: "short" }).formatToParts(new Date(iso));
  return `${moment(iso)} ${parts.find(({ type }) => type === "timeZoneName").value}`;
}

/** A date in the data. It has no zone, and is shown as it was stored. */
export function date(iso) {
  const timeStyle = iso.includes("T") ? "short" : undefined;
  const text = parseDate(iso).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle, timeZone: "UTC" });
  return text.replaceAll(" ", "\u00a0"); // kept on one line
}

export const parseDate = (iso) => new Date(iso.includes("T") ? `${iso}Z` : iso);

/** A column's name for display: its label, if the model has one for it. */
export function label({ description: { labels } }, column) {
  return labels && Object.hasOwn(labels, column) ? labels[column] : column;
}

export const targetLabel = (model) => label(model, model.description.target);

/** A value in one of a model's columns. */
export function cell(model, column, value) {
  if (value == null) return "–";
  const kind = model.readings.find((reading) => reading.name === column)?.kind;
  if (kind === "date") return date(value);
  if (kind === "boolean") return yesOrNo(value);
  return kind === "number" && typeof value === "number" ? measured(value) : String(value);
}

export function yesOrNo(value) {
  return String(value)
    .replace(/^true$/, "yes")
    .replace(/^false$/, "no");
}
