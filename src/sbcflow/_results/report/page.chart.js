// An SVG chart with axes whose labels stay short. Text goes in through textContent only.
const BOX = { width: 240, height: 200, left: 54, right: 222, top: 32, bottom: 164 };
const WIDEST_LETTER = 6.2;

function addSvg(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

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

function chart(parent, title, xLabel, yLabel, xRange, yRange) {
  const { width, height, left, right, top, bottom } = BOX;
  const svg = addSvg(parent, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  const x = (v) => left + (right - left) * ((v - xRange[0]) / (xRange[1] - xRange[0]));
  const y = (v) => bottom - (bottom - top) * ((v - yRange[0]) / (yRange[1] - yRange[0]));
  const centred = (attributes, text, room) => {
    const squeezed = text.length * WIDEST_LETTER > room ? { textLength: room, lengthAdjust: "spacingAndGlyphs" } : {};
    addSvg(svg, "text", { "text-anchor": "middle", ...attributes, ...squeezed }, text);
  };
  const [across, up] = [axis(xRange, xLabel), axis(yRange, yLabel)];
  addSvg(svg, "text", { x: 22, y: 12, class: "title" }, title);
  centred({ x: (left + right) / 2, y: height - 5 }, across.title, 190);
  centred({ transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)` }, up.title, 160);
  addSvg(svg, "path", { d: `M${left} ${top}V${bottom}H${right}`, class: "guide" });
  for (const [v, label] of across.ticks) centred({ x: x(v), y: bottom + 16 }, label, Infinity);
  for (const [v, label] of up.ticks) addSvg(svg, "text", { x: left - 3, y: y(v) + 3, "text-anchor": "end" }, label);
  const path = (points, style) =>
    addSvg(svg, "path", { d: "M" + points.map(([a, b]) => `${x(a)} ${y(b)}`).join("L"), class: style });

  // A point that lies outside is drawn hollow, on the edge.
  function dots(points) {
    const within = (v, [low, high]) => Math.min(Math.max(v, low), high);
    const isInside = ([a, b]) => a === within(a, xRange) && b === within(b, yRange);
    for (const point of points.filter((point) => point.every(Number.isFinite))) {
      const place = { cx: x(within(point[0], xRange)), cy: y(within(point[1], yRange)) };
      addSvg(svg, "circle", { ...place, r: 1.8, class: isInside(point) ? "dot" : "outside" });
    }
    const outside = points.filter((point) => !isInside(point)).length;
    const note = `${outside} of ${points.length} ${outside > 1 ? "lie" : "lies"} outside`;
    if (outside) addSvg(svg, "text", { x: right, y: top - 6, "text-anchor": "end", class: "note" }, note);
  }
  return { path, dots, band: (lower, upper) => path([...lower, ...[...upper].reverse()], "band") };
}
