// Draws one quantity's plots, and overlays those of experiments on the same data sets.
const plotData = JSON.parse(document.getElementById("plots").textContent);
const OVERLAYS_AT_FIRST = 3;

const pairs = (xs, ys) => xs.map((x, i) => [x, ys[i]]);
const stairs = (edges, ys) => ys.flatMap((y, i) => [[edges[i], y], [edges[i + 1], y]]);

function drawHistogram(parent, quantity, bands) {
  const edges = bands.edges.map((edge) => edge - 0.5);
  const [lower, upper] = bands.binBand;
  const range = extent(edges);
  const wide = [range[0], ...edges.slice(1, -1), range[1]];
  const plot = chart(parent, "Rank histogram", "Rank", bands.unit, range, [0, 1.05 * Math.max(...quantity.bins, ...upper)]);
  plot.band(stairs(wide, lower), stairs(wide, upper));
  plot.path([[edges[0], 0], ...stairs(edges, quantity.bins), [edges.at(-1), 0]], "bar");
  plot.path(pairs(range, [bands.expected, bands.expected]), "guide");
}

// Each curve is a list of points, and so is each side of the band.
function drawDifferences(parent, labels, band, curves) {
  const everything = [...band, ...curves.map((curve) => curve.points)].flat();
  const [across, up] = [0, 1].map((i) => extent(everything.map((point) => point[i])));
  const plot = chart(parent, ...labels, across, up);
  plot.band(...band);
  plot.path(pairs(across, [0, 0]), "guide");
  for (const { points, style } of curves) plot.path(points, `curve ${style ?? ""}`);
}

// Cumulative counts as shares, less what uniform ranks would give; ranks are divided by `scale`.
function ecdfDifference(bands, counts, scale = 1) {
  const edges = [...bands.steps, bands.maxRank + 1].map((rank) => rank / scale);
  return stairs(edges, counts.map((count, i) => count / bands.n - (bands.steps[i] + 1) / (bands.maxRank + 1)));
}

function drawEstimates(parent, points, ranges) {
  const [both, across, up] = ["estimate", "contraction", "z_score"].map((name) => extent(ranges[name]));
  const estimates = chart(parent, "Estimate against truth", "Truth", "Posterior mean", both, both);
  estimates.path(pairs(both, both), "guide");
  estimates.dots(pairs(points.truth, points.mean));
  const scores = chart(parent, "Contraction against z-score", "Contraction", "z-score", across, up);
  scores.path(pairs(across, [0, 0]), "guide");
  scores.dots(pairs(points.contraction, points.z_score));
}

// The band holds 99% of the shares of uniform ranks, by the normal approximation.
function drawByData(parent, { covariate, values, sizes, below, above, expected }) {
  const side = (sign) => pairs(values, sizes.map((n) => expected + sign * 2.58 * Math.sqrt((expected * (1 - expected)) / n)));
  const [lower, upper] = [side(-1), side(1)];
  const across = extent(values);
  const up = extent([...below, ...above, ...[...lower, ...upper].map((point) => point[1])]);
  const plot = chart(parent, "Misses by data", covariate, "Below (solid), above (dashed)", across, up);
  plot.band(lower, upper);
  plot.path(pairs(across, [expected, expected]), "guide");
  plot.path(pairs(values, below), "curve");
  plot.path(pairs(values, above), "curve colour1 dash4");
}

function drawQuantity(parent, index) {
  const quantity = plotData.quantities[index];
  if (!quantity) return;
  const bands = plotData.bands[quantity.size];
  const excess = (counts) => pairs(bands.nominal, counts.map((count, i) => count / bands.n - bands.nominal[i]));
  if (quantity.byData) drawByData(parent, quantity.byData);
  drawHistogram(parent, quantity, bands);
  drawDifferences(parent, ["ECDF difference", "Rank", "ECDF minus uniform"],
    bands.stepBand.map((side) => ecdfDifference(bands, side)), [{ points: ecdfDifference(bands, quantity.cumulative) }]);
  drawDifferences(parent, ["Interval coverage", "Central interval", "Actual minus nominal"],
    bands.coverBand.map(excess), [{ points: excess(quantity.covered) }]);
  if (quantity.points) drawEstimates(parent, quantity.points, quantity.ranges);
}

function drawOverlay(parent, [name, indices]) {
  const scaled = (bands, counts) => ecdfDifference(bands, counts, bands.maxRank + 1);
  const curves = indices.flatMap((index, i) => {
    const quantity = plotData.quantities[index];
    const bands = quantity && plotData.bands[quantity.size];
    return bands ? { bands, points: scaled(bands, quantity.cumulative), style: `colour${i % 6} dash${i % 5}` } : [];
  });
  const fewest = curves.map((curve) => curve.bands).reduce((a, b) => (b.n < a.n ? b : a));
  const cell = parent.appendChild(document.createElement("div"));
  cell.appendChild(Object.assign(document.createElement("div"), { className: "name", textContent: name }));
  drawDifferences(cell, ["ECDF differences", "Rank, as a fraction", "ECDF minus uniform"],
    fewest.stepBand.map((side) => scaled(fewest, side)), curves);
}

document.querySelectorAll(".comparison").forEach((section, number) => {
  const [overlays, plots, menu] = [plotData.comparisons[number], section.querySelector(".plots"), section.querySelector("select")];
  overlays.forEach((overlay, i) => (i < OVERLAYS_AT_FIRST ? drawOverlay(plots, overlay) : menu.add(new Option(overlay[0], i))));
  menu.hidden = menu.length === 1;
  menu.addEventListener("change", () => {
    drawOverlay(plots, overlays[menu.value]);
    menu.remove(menu.selectedIndex);
  });
});
