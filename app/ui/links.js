// The dashboard's own addresses. They follow the #, so the service has one page to serve, under any prefix.

export const links = {
  models: "#/",
  upload: "#/?upload=1",
  model: (model, tab = "overview") => `#/?${new URLSearchParams({ model: model.name, tab })}`,
  patient: (model, patient) => `${links.model(model, "patients")}&${new URLSearchParams({ patient })}`,
};

/** The `upload`, or the `model`, `tab` and `patient`, that the address names. Any may be absent. */
export function currentPlace() {
  return Object.fromEntries(new URLSearchParams(location.hash.slice("#/".length)));
}

export function go(link) {
  location.hash = link;
}
