// Draws one quantity's plots as SVG. Text goes in through textContent only.
const plotData = JSON.parse(document.getElementById("plots").textContent);
const BOX = { width: 240, height: 190, left: 44, right: 232, top: 22, bottom: 156 };

function addSvg(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function extent(values) {
  const finite = values.filter(Number.isFinite);
  const [low, high] = finite.length ? [Math.min(...finite), Math.max(...finite)] : [0, 0];
  const margin = high > low ? 0.04 * (high - low) : Math.abs(high) || 1;
  return [low - margin, high + margin];
}

function ticks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].map((m) => m * power).find((s) => (high - low) / s <= 5);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1 || 0;
  return Array.from({ length: count }, (_, i) => +((first + i) * step).toPrecision(6));
}

function tickLabel(value) {
  const size = Math.abs(value);
  return size >= 1e5 || (size && size < 1e-3) ? value.toExponential() : String(value);
}

function chart(parent, title, xLabel, yLabel, xRange, yRange) {
  const { width, height, left, right, top, bottom } = BOX;
  const svg = addSvg(parent, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  const x = (v) => left + ((right - left) * (v - xRange[0])) / (xRange[1] - xRange[0]);
  const y = (v) => bottom - ((bottom - top) * (v - yRange[0])) / (yRange[1] - yRange[0]);
  const middle = { "text-anchor": "middle" };
  addSvg(svg, "text", { x: left, y: 13, class: "title" }, title);
  addSvg(svg, "text", { x: (left + right) / 2, y: height - 5, ...middle }, xLabel);
  addSvg(svg, "text", { transform: `translate(9 ${(top + bottom) / 2}) rotate(-90)`, ...middle }, yLabel);
  addSvg(svg, "path", { d: `M${left} ${top}V${bottom}H${right}`, class: "guide" });
  for (const v of ticks(xRange)) addSvg(svg, "text", { x: x(v), y: bottom + 13, ...middle }, tickLabel(v));
  for (const v of ticks(yRange)) addSvg(svg, "text", { x: left - 3, y: y(v) + 3, "text-anchor": "end" }, tickLabel(v));
  const path = (points, style) =>
    addSvg(svg, "path", { d: "M" + points.map(([a, b]) => `${x(a)} ${y(b)}`).join("L"), class: style });
  return {
    path,
    band: (lower, upper) => path([...lower, ...[...upper].reverse()], "band"),
    dots: (points) => points
      .filter((point) => point.every(Number.isFinite))
      .forEach(([a, b]) => addSvg(svg, "circle", { cx: x(a), cy: y(b), r: 1.8, class: "dot" })),
  };
}

const pairs = (xs, ys) => xs.map((x, i) => [x, ys[i]]);
const stairs = (edges, ys) => ys.flatMap((y, i) => [[edges[i], y], [edges[i + 1], y]]);

function drawHistogram(parent, quantity, bands) {
  const edges = bands.edges.map((edge) => edge - 0.5);
  const [lower, median, upper] = bands.binBand;
  const range = extent(edges);
  const wide = [range[0], ...edges.slice(1, -1), range[1]];
  const plot = chart(parent, "Rank histogram", "Rank", "Count", range, [0, 1.05 * Math.max(...quantity.bins, ...upper)]);
  plot.band(stairs(wide, lower), stairs(wide, upper));
  plot.path([[edges[0], 0], ...stairs(edges, quantity.bins), [edges.at(-1), 0]], "bar");
  plot.path(stairs(wide, median), "guide");
}

// Counts as shares of n, less what uniform ranks would give, inside their band.
function drawDifference(parent, labels, xs, join, expected, n, counts, band) {
  const [observed, lower, upper] = [counts, ...band].map((list) => list.map((c, i) => c / n - expected[i]));
  const range = extent(xs);
  const plot = chart(parent, ...labels, range, extent([...observed, ...lower, ...upper]));
  plot.band(join(xs, lower), join(xs, upper));
  plot.path(pairs(range, [0, 0]), "guide");
  plot.path(join(xs, observed), "curve");
}

function drawEstimates(parent, points) {
  const range = extent([...points.truth, ...points.mean]);
  const estimates = chart(parent, "Estimate against truth", "Truth", "Posterior mean", range, range);
  estimates.path(pairs(range, range), "guide");
  estimates.dots(pairs(points.truth, points.mean));
  const across = extent([0, 1, ...points.contraction]);
  const scores = chart(parent, "Contraction against z-score", "Contraction", "z-score", across, extent([-3, 3, ...points.z_score]));
  scores.path(pairs(across, [0, 0]), "guide");
  scores.dots(pairs(points.contraction, points.z_score));
}

function drawQuantity(parent, index) {
  const quantity = plotData.quantities[index];
  if (!quantity) return;
  const bands = plotData.bands[quantity.size];
  const uniform = bands.steps.map((rank) => (rank + 1) / (bands.maxRank + 1));
  drawHistogram(parent, quantity, bands);
  drawDifference(parent, ["ECDF difference", "Rank", "ECDF minus uniform"], [...bands.steps, bands.maxRank + 1],
    stairs, uniform, bands.n, quantity.cumulative, bands.stepBand);
  drawDifference(parent, ["Interval coverage", "Central interval", "Actual minus nominal"], bands.nominal,
    pairs, bands.nominal, bands.n, quantity.covered, bands.coverBand);
  if (quantity.points) drawEstimates(parent, quantity.points);
}
