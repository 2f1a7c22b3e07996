// The dashboard's own addresses. They follow the #, so the service has one page to serve, under any prefix.

export const links = {
  models: "#/",
  upload: "#/?upload=1",
  model: (model, tab = "overview") => `#/?${new URLSearchParams({ model: model.name, tab })}`,
  /** `ahead` is how far past the latest visit to forecast. */
  patient: (model, patient, ahead) =>
    `${links.model(model, "patients")}&${new URLSearchParams({ patient, ...(ahead && { ahead }) })}`,
  newPatient: (model) => `${links.model(model, "patients")}&newPatient=1`,
};

/** What the address names: `upload`, or `model`, `tab`, and `patient` and `ahead` or `newPatient`. */
export function currentPlace() {
  return Object.fromEntries(new URLSearchParams(location.hash.slice("#/".length)));
}

export function go(link) {
  location.hash = link;
}
