// Numbers and limits as people type them.

export const NUMBER_ADVICE = "Write it with a point for decimals, and nothing between the thousands.";

/** A typed number, or null. A decimal comma is read too, unless it could separate thousands, as in 1,125. */
export function parseNumber(typed) {
  const text = typed.trim().replace("−", "-");
  const isNumber =
    /^[-+]?(\d+|\d*[.,]\d+)(e[-+]?\d+)?$/i.test(text) && !/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text);
  const number = Number(text.replace(",", "."));
  return isNumber && Number.isFinite(number) ? number : null;
}

export const LIMIT_SIGNS = { below: "<", above: ">" };

/** A number or a limit such as "<0.1", as `{ value, censoring }`. The value is null if it is neither. */
export function parseLimit(text) {
  const [, below, above, number] = text.match(/^\s*(?:(<=?|≤)|(>=?|≥))?(.*)$/s);
  return { value: parseNumber(number), censoring: below ? "below" : above ? "above" : null };
}
