// The dashboard's own addresses. They follow the #, so the service has one page to serve, under any prefix.

export const links = {
  models: "#/",
  upload: "#/?upload=1",
  model: ({ name, marker }, tab = "overview") =>
    `#/?${new URLSearchParams({ model: name, tab, ...(marker && { marker }) })}`,
  /** Both count from the same time as the page that is open. `ahead` is how far past it to forecast. */
  patients: (model, choices) =>
    `${links.model(model, "patients")}${more({ asOf: currentPlace().asOf, ...choices })}`,
  patient: (model, patient, ahead) => links.patients(model, { patient, ahead }),
  newPatient: (model) => links.patients(model, { newPatient: 1 }),
  enrol: (model, id = "") => links.patients(model, { enrol: id }),
  /** The page that is open, with other choices. */
  here: (choices) => `#/?${withChoices(choices)}`,
};

function more(choices) {
  const given = Object.entries(choices).filter(([, value]) => value != null);
  return given.length > 0 ? `&${new URLSearchParams(given)}` : "";
}

/** The address names `upload`, or `model`, `tab`, any `marker`, and what was chosen on that tab. */
export function currentPlace() {
  return Object.fromEntries(parameters());
}

/** The values of one of the address's parameters, which may be repeated. */
export const choicesInPlace = (name) => parameters().getAll(name);

/** Keeps choices in the address, for a reload or a link. Each is a value, a list of them, or null. */
export const keepInPlace = (choices) => history.replaceState(null, "", links.here(choices));

function withChoices(choices) {
  const kept = parameters();
  for (const [name, values] of Object.entries(choices)) {
    kept.delete(name);
    for (const value of [values ?? []].flat()) kept.append(name, value);
  }
  return kept;
}

const parameters = () => new URLSearchParams(location.hash.slice("#/".length));

export function go(link) {
  location.hash = link;
}
