import { h } from "../dom.js";

/** Takes a file that is dropped on it or chosen with its button, and hands it to `onfile`. */
export function dropZone({ title, about }, onfile) {
  const take = ([file]) => file && onfile(file);
  const input = h("input", { type: "file", hidden: true, onchange: () => take(input.files) });
  const zone = h(
    "section.placeholder.drop-zone",
    {
      ondragover: () => zone.classList.add("over"),
      ondragleave: () => zone.classList.remove("over"),
      ondrop(event) {
        zone.classList.remove("over");
        take(event.dataTransfer.files);
      },
    },
    h("h2", title),
    h("p.muted", about),
    h("button.primary", { type: "button", onclick: () => input.click() }, "Choose a file"),
    h("small", "CSV, Excel, SAS, SPSS, Stata, Parquet or JSON"),
    input,
  );
  return zone;
}
