import { h } from "../../dom.js";
import { go, links } from "../../links.js";

/** A search box that opens the patient with the id typed. `ontype` is told of each change. */
export function patientFinder(model, ontype) {
  const id = () => input.value.trim();
  const input = h("input", {
    type: "search",
    placeholder: "Patient id",
    "aria-label": "Patient id",
    autocomplete: "off",
    oninput: () => ontype?.(id()),
  });
  const onsubmit = (event) => {
    event.preventDefault();
    if (id()) go(links.patient(model, id()));
  };
  return h("form.finder", { role: "search", onsubmit }, input, h("button", "Open"));
}
