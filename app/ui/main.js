// Shows the page that the address names. Pages are functions that return elements.

import { loadScope } from "./access.js";
import { forgetKey, signInFromLink } from "./key.js";
import { currentPlace } from "./links.js";
import { modelPage } from "./pages/model/page.js";
import { modelsPage } from "./pages/models.js";
import { uploadPage } from "./pages/upload/page.js";
import { region } from "./widgets/region.js";

const main = document.querySelector("main");

function showPage() {
  signInFromLink();
  const place = currentPlace();
  document.title = `${place.model ?? "Models"} · GBMixed`;
  const render = place.model ? modelPage : place.upload ? uploadPage : modelsPage;
  main.replaceChildren(region((page) => loadScope().then(() => render(place, page))));
}

addEventListener("hashchange", () => {
  showPage();
  scrollTo(0, 0);
  main.focus({ preventScroll: true }); // the link that had the focus is gone
});

// A file dropped beside the drop zone would otherwise replace the dashboard.
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => event.preventDefault());

document.querySelector("#forget-key").addEventListener("click", forgetKey);
showPage();
