// The dashboard's own addresses. They follow the #, so the service has one page to serve, under any prefix.

export const links = {
  models: "#/",
  upload: "#/?upload=1",
  model: ({ name, marker }, tab = "overview") =>
    `#/?${new URLSearchParams({ model: name, tab, ...(marker && { marker }) })}`,
  /** `ahead` is how far past the latest visit to forecast. */
  patient: (model, patient, ahead) =>
    `${links.model(model, "patients")}&${new URLSearchParams({ patient, ...(ahead && { ahead }) })}`,
  newPatient: (model) => `${links.model(model, "patients")}&newPatient=1`,
};

/** The address names `upload`, or `model`, `tab`, any `marker`, and `patient` and `ahead` or `newPatient`. */
export function currentPlace() {
  return Object.fromEntries(parameters());
}

/** The values of one of the address's parameters, which may be repeated. */
export const choicesInPlace = (name) => parameters().getAll(name);

/** Keeps choices in the address, for a reload or a link. Each is a value, a list of them, or null. */
export function keepInPlace(choices) {
  const kept = parameters();
  for (const [name, values] of Object.entries(choices)) {
    kept.delete(name);
    for (const value of [values ?? []].flat()) kept.append(name, value);
  }
  history.replaceState(null, "", `#/?${kept}`);
}

const parameters = () => new URLSearchParams(location.hash.slice("#/".length));

export function go(link) {
  location.hash = link;
}
