// What is shown beside data, or in place of it.

import { roleLabel } from "../clinic/roles.js";
import { h } from "../dom.js";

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

/** `tone` is "info", "success", "warning" or "error". */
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
