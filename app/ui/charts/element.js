// <plotly-chart> draws its `figure` when it joins the page, and frees it when it leaves.

import { fill, h } from "../dom.js";
import { notice } from "../widgets/messages.js";

const CONFIG = { displayModeBar: false, responsive: true, typesetMath: false };

let library = null;

/** Plotly is large, so it is fetched when the first chart needs it. */
function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Error("The charts could not be loaded. Reload the page."));
    };
    document.head.append(
      h("script", { src: "plotly.min.js", onload: () => resolve(window.Plotly), onerror }),
    );
  });
  return library;
}

class Chart extends HTMLElement {
  #canvas = h("div");

  async connectedCallback() {
    this.ariaBusy = "true";
    try {
      const Plotly = await loadPlotly();
      if (!this.isConnected) return;
      fill(this, this.#canvas);
      await Plotly.newPlot(this.#canvas, { ...this.figure, config: CONFIG });
      if (this.onpick) this.#canvas.on("plotly_click", ({ points }) => this.onpick(points[0].pointIndex));
    } catch (error) {
      fill(this, notice("error", error.message));
    } finally {
      this.ariaBusy = "false";
    }
  }

  disconnectedCallback() {
    window.Plotly?.purge(this.#canvas);
  }
}

customElements.define("plotly-chart", Chart);
