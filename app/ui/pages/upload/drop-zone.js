import { h } from "../../dom.js";

/** Takes a file that is dropped on it or chosen with its button, and hands it to `onfile`. */
export function dropZone(onfile) {
  const take = ([file]) => file && onfile(file);
  const input = h("input", { type: "file", hidden: true, onchange: () => take(input.files) });
  const zone = h(
    "section.drop-zone",
    {
      ondragover: () => zone.classList.add("over"),
      ondragleave: () => zone.classList.remove("over"),
      ondrop(event) {
        zone.classList.remove("over");
        take(event.dataTransfer.files);
      },
    },
    h("h2", "Train a new model"),
    h(
      "p.muted",
      "Drop a file here with a row, or a column, for each visit. ",
      "You will see how it is read before anything is stored.",
    ),
    h("button.primary", { type: "button", onclick: () => input.click() }, "Choose a file"),
    h("small", "CSV, Excel, SAS, SPSS, Stata, Parquet or JSON"),
    input,
  );
  return zone;
}
