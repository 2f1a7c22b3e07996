import { field, select } from "./controls.js";

/** Menus that set `arms.treated` and `arms.control`, never to the same arm. `choices` are [arm, label]. */
export function armFields(choices, arms, onchange) {
  const menu = (role, otherRole) => {
    const choose = ({ target: { value } }) => {
      const free = choices.map(([arm]) => arm).filter((arm) => arm !== value);
      if (free.length === 1) arms[otherRole] = free[0];
      else if (arms[otherRole] === value) arms[otherRole] = arms[role];
      arms[role] = value;
      menus[otherRole].value = arms[otherRole] ?? "";
      onchange?.();
    };
    const control = select([["", "Choose an arm"], ...choices], arms[role], { onchange: choose });
    control.options[0].hidden = true;
    return control;
  };
  const menus = { treated: menu("treated", "control"), control: menu("control", "treated") };
  return [field("Treated arm", menus.treated), field("Control arm", menus.control)];
}
