import * as format from "../format.js";
import { field, select } from "./controls.js";

const LEVELS = [0.5, 0.8, 0.9, 0.95, 0.99];

/** The menu that sets `question.level`. */
export function levelField(question, refresh) {
  const onchange = (event) => {
    question.level = Number(event.target.value);
    refresh();
  };
  const options = LEVELS.map((level) => [level, format.percent(level)]);
  return field("Interval level", select(options, question.level, { onchange }));
}
