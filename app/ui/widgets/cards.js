// The boxes that pages are built from.

import { roleLabel } from "../clinic/columns.js";
import { h } from "../dom.js";

export function card({ title, about, tools }, ...content) {
  const heading = h("div", h("h2", title), about && h("p.muted", about));
  return h("section.card", { "aria-label": title }, h("header.row.spread", heading, tools), content);
}

/** A part of a card, under a title of its own. */
export const part = (title, ...content) => h("div.stack.tight", h("h3", title), content);

/** Something that most readers do not need, behind its title. */
export const folded = (title, ...content) => h("details.aside", h("summary", title), content);

/** Sentences in small print. Those that are false are left out. */
export function smallPrint(...sentences) {
  return sentences.some(Boolean) && h("small", sentences.filter(Boolean).join(" "));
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

// What is shown beside data, or in place of it.

export function loading(text = "Loading…") {
  return h("div.placeholder.loading", { role: "status" }, h("span.spinner"), text);
}

export function empty(title, ...explanation) {
  return h("div.placeholder", h("strong", title), h("p", explanation));
}

export const needsVisit = () => h("p.muted", "This needs at least one visit.");

export function failure(error, retry) {
  const again = h("button", { type: "button", onclick: retry }, "Try again");
  return h("div.placeholder.failure", { role: "alert" }, h("p", error.message), again);
}

/** `tone` is "success", "warning" or "error". */
export function notice(tone, ...content) {
  return h(`div.notice.${tone}`, { role: tone === "error" ? "alert" : null }, content);
}

/** The service's warnings qualify its numbers, so every answer's are shown. */
export function warnings(texts) {
  const paragraphs = [...new Set(texts)].map((text) => h("p", text));
  return paragraphs.length > 0 && notice("warning", paragraphs);
}

/** Stands beside a forecast for a time that few of the study's patients reached. */
export function fewFollowedBadge() {
  return h("span.badge.caution", "few followed");
}

/** A column has two where a site is both a group and a part of the patient's id. */
export function roleBadges(roles) {
  return roles.map((role, index) => [index > 0 && " ", h("span.badge.role", roleLabel(role))]);
}

export function statusBadge(status) {
  return h(`span.badge.${status}`, status);
}
