// A part of the page that waits for the service, with its loading and error states.

import { fill, h } from "../dom.js";
import { failure, loading } from "./cards.js";

/**
 * An element that holds what `render(element)` resolves to. `element.refresh()` renders it again, and the old
 * content stays, dimmed, until the new is there. Of refreshes that overlap, the last one is shown.
 */
export function region(render, placeholder = loading()) {
  const element = h("div.region", placeholder);
  let newest = 0;

  element.refresh = async () => {
    const turn = ++newest;
    element.ariaBusy = "true";
    let content;
    try {
      content = await render(element);
    } catch (error) {
      content = failure(error, element.refresh);
    }
    if (turn !== newest) return;
    refill(element, content);
    element.ariaBusy = "false";
  };

  element.refresh();
  return element;
}

/** Calls `check` every second, for as long as `element` is on the page. */
export function poll(element, check) {
  setTimeout(async () => {
    if (!element.isConnected) return;
    await check();
    poll(element, check);
  }, 1000);
}

/**
 * As `fill`. A section that was unfolded stays so, and a keyboard user stays on the control of the same name,
 * or at least in this part of the page.
 */
export function refill(element, ...content) {
  const children = content.flat(Infinity);
  const shown = [...element.childNodes];
  if (children.length === shown.length && children.every((child, index) => child === shown[index])) return;
  const focused = document.activeElement;
  const wasInside = element.contains(focused);
  const unfolded = [...element.querySelectorAll("details[open] > summary")].map((title) => title.textContent);
  fill(element, children);
  for (const title of element.querySelectorAll("summary")) {
    title.parentElement.open ||= unfolded.includes(title.textContent);
  }
  if (!wasInside) return;
  const name = focused.getAttribute("name");
  const sameControl = name && element.querySelector(`[name="${CSS.escape(name)}"]:not(:disabled)`);
  if (!sameControl) element.tabIndex = -1;
  (sameControl || element).focus({ preventScroll: true });
}
