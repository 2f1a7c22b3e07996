// The lines and bands that charts are drawn with.

// Told apart under the common forms of colour blindness.
export const COLOURS = {
  ink: "#1c2733",
  blue: "#1a65a8",
  band: "rgba(26, 101, 168, 0.14)",
  orange: "#c96f14",
  red: "#ab2a22",
  fewFollowed: "rgba(250, 232, 190, 0.42)",
  grey: "#8793a0",
  rule: "#e8ecf0",
};

/** Plotly reads tags and entities in every label, so all text from the data must pass through here. */
export function plain(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** A line through `points`. `x`, `y` and `hover` each take a point; `hover` gives plain text. */
export function line(
  points,
  { name, x, y, hover, colour = COLOURS.blue, width = 2.5, dash, shape, ...rest },
) {
  return {
    name: name && plain(name),
    showlegend: Boolean(name),
    x: points.map(x),
    y: points.map(y),
    hoverinfo: hover ? "text" : "skip",
    hovertext: hover && points.map((point) => plain(hover(point))),
    mode: points.length > 1 ? "lines" : "markers",
    line: { color: colour, width, dash, shape },
    marker: { color: colour, size: 9 },
    ...rest,
  };
}

/** From each point's `lower` to its `upper`: a shaded band or, for points that stand `apart`, a bar each. */
export function band(
  points,
  { name, x, colour = COLOURS.band, barWidth = 12, apart = points.length === 1, shape },
) {
  const [lower, upper] = [(point) => point.lower, (point) => point.upper];
  if (apart) {
    const bar = (point) => [lower(point), upper(point), null].map((y) => ({ x: x(point), y }));
    return line(points.flatMap(bar), {
      name,
      x: (end) => end.x,
      y: (end) => end.y,
      colour,
      width: barWidth,
    });
  }
  const shading = { fill: "tonexty", fillcolor: colour };
  const edge = { x, width: 0, shape };
  return [line(points, { ...edge, y: upper }), line(points, { ...edge, name, y: lower, ...shading })];
}
