// The controls for the time that the worklist and a patient's page count from.

import { asOfInWords, longestSilence, timeInPlace, today } from "../clinic/as-of.js";
import { timelineOf } from "../clinic/timeline.js";
import { h } from "../dom.js";
import { keepInPlace, links } from "../links.js";
import { notice } from "../widgets/cards.js";
import { field } from "../widgets/controls.js";
import { timeInput, typedTime } from "./patient/entries.js";

/** `choose` is given each time that is entered, or null if the field is emptied. */
export function timeField(model, label, { choose, ...attributes }) {
  async function onchange() {
    const typed = input.value.trim();
    // A date input reports every keystroke, such as the year 0002 on the way to 2026.
    if (timelineOf(model).hasDates) return input.validity.valid && choose(typed || null);
    try {
      input.setCustomValidity("");
      choose(typed ? await typedTime(model, typed) : null);
    } catch (error) {
      input.setCustomValidity(error.message);
      input.reportValidity();
    }
  }
  const input = timeInput(model, { ...attributes, onchange });
  return h("div.time", field(label, input));
}

/** `now` is from `countingFrom`. The address keeps the choice, and then `onchange` is called. */
export function asOfField(model, now, onchange) {
  if (!model.description.time) return null;
  const { hasDates, title } = timelineOf(model);
  const choose = (asOf) => {
    reset.hidden = !hasDates || asOf === null;
    keepInPlace({ asOf });
    onchange();
  };
  const onclick = () => {
    control.querySelector("input").value = today(now.hasClock);
    choose(null);
  };
  const hidden = !hasDates || timeInPlace(model, "asOf") === null;
  const reset = h("button.link", { type: "button", hidden, onclick }, "Today");
  const attributes = { value: now.asOf, hasClock: now.hasClock, placeholder: "latest", choose };
  const control = timeField(model, hasDates ? "As of" : `As of ${title}`, attributes);
  return h("div.row", control, reset);
}

/** Where the record stops long before the date that the page counts from. */
export function silenceNotice(model, { asOf, latest, isWithheld }) {
  if (!latest) return null;
  const { label, duration } = timelineOf(model);
  const days = duration(longestSilence(model));
  const silence = `Nobody was seen in the ${days} up to ${asOfInWords(model, asOf)}`;
  const link = (selector, asOf, text) => h(selector, { href: links.here({ asOf, to: null }) }, text);
  return notice(
    "warning",
    h(
      "p",
      h("strong", `${silence}. `),
      "Forecasts from then would mean little",
      isWithheld ? ", so none is shown." : ".",
    ),
    h(
      "div.row.answers",
      link("a.button", latest, `Go to ${label(latest)}, the latest date on record`),
      isWithheld && link("a", asOf, "Forecast from today all the same"),
    ),
  );
}
