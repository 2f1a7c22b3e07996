// The boxes that pages are built from.

import { h } from "../dom.js";

export function card({ title, about, tools }, ...content) {
  const heading = h("div", h("h2", title), about && h("p.muted", about));
  return h("section.card", { "aria-label": title }, h("header", heading, tools), content);
}

/** Short statements, each `[term, text]`. Those that are false are left out. */
export function facts(...items) {
  const fact = ([term, text]) => h("div", h("dt", term), h("dd", text));
  return h("dl.facts", items.filter(Boolean).map(fact));
}

/** Headline numbers, each `{ label, value, detail }`. */
export function figures(...items) {
  const figure = ({ label, value, detail }) => h("div", h("dt", label), h("dd", value, h("small", detail)));
  return h("dl.figures", items.filter(Boolean).map(figure));
}
