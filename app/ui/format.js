// Numbers, dates and cells as people read them.

const LOCALE = "en-GB";

function numbers(options) {
  const style = new Intl.NumberFormat(LOCALE, { useGrouping: "min2", ...options }); // a year has no comma
  return (value) => (value == null ? "–" : style.format(value).replace("-", "−"));
}

/** Three significant digits, or `decimals` places where that says more. */
function rounded(decimals, options) {
  const digits = { maximumSignificantDigits: 3, maximumFractionDigits: decimals };
  return numbers({ ...digits, roundingPriority: "morePrecision", ...options });
}

export const measured = rounded(3);
export const estimate = rounded(1);
export const signed = rounded(1, { signDisplay: "exceptZero" });
export const whole = numbers({ useGrouping: "always" });
export const percent = numbers({ style: "percent" });

/** A model is never certain, so this never says 0% or 100%. */
export function probability(value) {
  return value > 0.99 ? "over 99%" : value < 0.01 ? "under 1%" : percent(value);
}

export const range = (lower, upper, style = estimate) => `${style(lower)} to ${style(upper)}`;
export const count = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
export const list = (items) => new Intl.ListFormat(LOCALE).format(items);
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** When something happened on the service, in the reader's time zone. */
export function moment(iso) {
  return new Date(iso).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle: "short" });
}

/** A date in the data. It has no zone, and is shown as it was stored. */
export function date(iso) {
  const timeStyle = iso.includes("T") ? "short" : undefined;
  return parseDate(iso).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle, timeZone: "UTC" });
}

export const parseDate = (iso) => new Date(iso.includes("T") ? `${iso}Z` : iso);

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
