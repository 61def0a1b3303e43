// An SVG chart with axes whose labels stay short.
const BOX = { width: 240, height: 184, left: 54, right: 222, top: 12, bottom: 148 };
const WIDEST_LETTER = 6.2;
// The bits of a fit's mark.
const [MISSED, UNHEALTHY, FAILED] = [1, 2, 4];

const pairs = (xs, ys) => xs.map((x, i) => [x, ys[i]]);

function extent(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = high - low > 1e-12 * Math.abs(high) ? 0.04 * (high - low) : Math.abs(high) || 1;
  return [low - margin, high + margin];
}

// Leading digits and powers of ten that all ticks share move to the axis's title.
function axis([low, high], title, most = 5) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((m) => m * power).find((s) => (high - low) / s <= most);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 || 0 }, (_, i) => (first + i) * step);
  const offset = Math.abs(first) > 150 ? +values[0].toPrecision(14) : 0;
  const largest = Math.max(...values.map((v) => Math.abs(v - offset)));
  const exponent = largest >= 1e5 || step < 0.99e-3 ? Math.floor(Math.log10(largest || step)) : 0;
  const labels = values.map((v) => String(+((v - offset) / 10 ** exponent).toFixed(3)));
  if (most > 4 && labels.some((label) => label.length > 4)) return axis([low, high], title, 4);
  const less = offset ? ` ${offset > 0 ? "\u2212" : "+"} ${Math.abs(offset)}` : "";
  return { ticks: values.map((v, i) => [v, labels[i]]), title: title + less + (exponent ? ` (\u00d71e${exponent})` : "") };
}

// `texts` has its `title`, its `caption`, and the titles of the axes, `across` and `up`.
function chart(parent, texts, xRange, yRange) {
  const { width, height, left, right, top, bottom } = BOX;
  const { figure, svg } = addFigure(parent, texts, width, height);
  const x = (v) => left + (right - left) * ((v - xRange[0]) / (xRange[1] - xRange[0]));
  const y = (v) => bottom - (bottom - top) * ((v - yRange[0]) / (yRange[1] - yRange[0]));
  const [across, up] = [axis(xRange, texts.across), axis(yRange, texts.up)];
  addCentred(svg, { x: (left + right) / 2, y: height - 5 }, across.title, 190);
  addCentred(svg, { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)` }, up.title, 150);
  addSvg(svg, "path", { d: `M${left} ${top}V${bottom}H${right}`, class: "guide" });
  for (const [v, label] of across.ticks) addCentred(svg, { x: x(v), y: bottom + 16 }, label, Infinity);
  for (const [v, label] of up.ticks) addSvg(svg, "text", { x: left - 3, y: y(v) + 3, "text-anchor": "end" }, label);
  const within = (v, [low, high]) => Math.min(Math.max(v, low), high);
  return {
    ...painter(svg, x, y),
    figure,
    svg,
    // A point that lies outside is put on the edge.
    place: ([a, b]) => [x(within(a, xRange)), y(within(b, yRange))],
    holds: ([a, b]) => a === within(a, xRange) && b === within(b, yRange),
  };
}

function addFigure(parent, { title, caption }, width, height) {
  const figure = add(parent, "figure", "chart");
  if (title) add(figure, "div", "name", title);
  const svg = addSvg(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title ?? caption });
  if (caption) add(figure, "figcaption", "quiet", caption);
  return { figure, svg };
}

function painter(svg, x, y) {
  const path = (points, style) =>
    addSvg(svg, "path", { d: "M" + points.map(([a, b]) => `${x(a)} ${y(b)}`).join("L"), class: style });
  return { path, band: (lower, upper) => path([...lower, ...[...upper].reverse()], "band") };
}

function addCentred(svg, attributes, text, room) {
  const squeezed = text.length * WIDEST_LETTER > room ? { textLength: room, lengthAdjust: "spacingAndGlyphs" } : {};
  addSvg(svg, "text", { "text-anchor": "middle", ...attributes, ...squeezed }, text);
}

// Symbols differ in shape as well as in colour.
function addSymbol(svg, [x, y], kind) {
  const shapes = {
    unhealthy: "m0-3l2.8 5h-5.6z",
    missed: "m-2.3-2.3l4.6 4.6m0-4.6l-4.6 4.6",
    failed: "m-2.2-2.2h4.4v4.4h-4.4z",
    truth: "m0-6l5 6l-5 6l-5-6z",
  };
  if (shapes[kind]) return addSvg(svg, "path", { d: `M${x} ${y}${shapes[kind]}`, class: `symbol ${kind}` });
  return addSvg(svg, "circle", { cx: x, cy: y, r: kind === "dot" ? 1.8 : 4.2, class: kind });
}

const legendEntry = (kind, words) => [(svg) => addSymbol(svg, [10, 5], kind), words];
