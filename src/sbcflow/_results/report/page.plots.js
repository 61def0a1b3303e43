// The plots of one quantity or check.
const stairs = (edges, ys) => ys.flatMap((y, i) => [[edges[i], y], [edges[i + 1], y]]);

function drawHistogram(parent, member, bands) {
  const edges = bands.edges.map((edge) => edge - 0.5);
  const [lower, upper] = bands.binBand;
  const range = extent(edges);
  const wide = [range[0], ...edges.slice(1, -1), range[1]];
  const caption = `A rank counts the draws below the true value. The bars should be level, each within the band ${data.coverage} of the time.`;
  const texts = { title: "Rank histogram", caption, across: "Rank", up: bands.unit };
  const plot = chart(parent, texts, range, [0, 1.05 * Math.max(...member.bins, ...upper)]);
  plot.band(stairs(wide, lower), stairs(wide, upper));
  plot.path([[edges[0], 0], ...stairs(edges, member.bins), [edges.at(-1), 0]], "bar");
  plot.path(pairs(range, [bands.expected, bands.expected]), "guide");
}

// Each curve has a list of points, and so has each side of the band.
function drawDifferences(parent, texts, band, curves) {
  const everything = [...band, ...curves.map((curve) => curve.points)].flat();
  const [across, up] = [0, 1].map((i) => extent(everything.map((point) => point[i])));
  const plot = chart(parent, texts, across, up);
  plot.band(...band);
  plot.path(pairs(across, [0, 0]), "guide");
  for (const { points, style } of curves) plot.path(points, `curve ${style ?? ""}`);
  return plot;
}

// Cumulative counts as shares, less what uniform ranks would give; ranks are divided by `scale`.
function ecdfDifference(bands, counts, scale = 1) {
  const edges = [...bands.steps, bands.maxRank + 1].map((rank) => rank / scale);
  return stairs(edges, counts.map((count, i) => count / bands.n - (bands.steps[i] + 1) / (bands.maxRank + 1)));
}

function drawEcdf(parent, member, bands) {
  const caption =
    "The ECDF is the share of ranks up to each value. Here, what a right posterior gives is subtracted. " +
    `The whole line should stay in the band ${data.coverage} of the time.`;
  const texts = { title: "ECDF difference", caption, across: "Rank", up: "ECDF minus uniform" };
  const band = bands.stepBand.map((side) => ecdfDifference(bands, side));
  drawDifferences(parent, texts, band, [{ points: ecdfDifference(bands, member.cumulative) }]);
}

// The ECDF difference without its axes, for a grid of many.
function drawThumbnail(parent, member) {
  const bands = data.bands[member.size];
  const [lower, upper, curve] = [...bands.stepBand, member.cumulative].map((counts) => ecdfDifference(bands, counts, bands.maxRank + 1));
  const reach = Math.max(...[...lower, ...upper, ...curve].map((point) => Math.abs(point[1])));
  const svg = addSvg(parent, "svg", { viewBox: "0 0 100 50", "aria-hidden": "true" });
  const plot = painter(svg, (v) => 1 + 98 * v, (v) => 25 - (24 * v) / reach);
  plot.band(lower, upper);
  plot.path(curve, "curve");
}

function drawCoverage(parent, member, bands) {
  const excess = (counts) => pairs(bands.nominal, counts.map((count, i) => count / bands.n - bands.nominal[i]));
  const caption = "A 90% interval should hold 90% of the true values. Below the band, intervals of that size hold too few.";
  const texts = { title: "Interval coverage", caption, across: "Central interval", up: "Actual minus nominal" };
  drawDifferences(parent, texts, bands.coverBand.map(excess), [{ points: excess(member.covered) }]);
}

function drawEstimates(parent, { points, ranges }, replay) {
  const [both, across, up] = ["estimate", "contraction", "z_score"].map((name) => extent(ranges[name]));
  // JSON has no infinity, which is the z-score of draws that are all the same.
  const zScores = points.z_score.map((z, i) => z ?? Math.sign(points.mean[i] - points.truth[i]) * Infinity);
  const fits = (xs, ys, words) =>
    pairs(xs, ys).map((at, i) => ({
      at,
      number: points.replication?.[i],
      mark: points.mark?.[i] ?? 0,
      words: words(i),
      extremity: Math.abs(zScores[i]),
    }));

  const recovery = "Each point is a fit. Those near the line have learnt the true value from their data.";
  const estimates = chart(parent, { title: "Estimate against true value", caption: recovery, across: "True value", up: "Posterior mean" }, both, both);
  estimates.path(pairs(both, both), "guide");
  drawFits(estimates, fits(points.truth, points.mean, (i) => `true value ${formatted(points.truth[i])}, mean ${formatted(points.mean[i])}`), replay);

  const caption =
    "The z-score is the error of the mean, in posterior sds, and is seldom beyond 3. " +
    "Contraction is the share of the prior's variance that the data removed.";
  const scores = chart(parent, { title: "z-score and contraction", caption, across: "Contraction", up: "z-score" }, across, up);
  scores.path(pairs(across, [0, 0]), "guide");
  const words = (i) => `z = ${formatted(zScores[i])}, contraction ${formatted(points.contraction[i] ?? NaN)}`;
  drawFits(scores, fits(points.contraction, zScores, words), replay);
}

// The band holds 99% of the shares of uniform ranks, by the normal approximation.
function drawByData(parent, { covariate, values, sizes, below, above, expected }) {
  const side = (sign) => pairs(values, sizes.map((n) => expected + sign * 2.58 * Math.sqrt((expected * (1 - expected)) / n)));
  const [lower, upper] = [side(-1), side(1)];
  const across = extent(values);
  const up = extent([...below, ...above, ...[...lower, ...upper].map((point) => point[1])]);
  const caption = "The data sets are sorted into bins. In each, a quarter of the true values should lie on either side of the central 50% interval.";
  const plot = chart(parent, { title: "Misses by data", caption, across: covariate, up: "Share of true values" }, across, up);
  plot.band(lower, upper);
  plot.path(pairs(across, [expected, expected]), "guide");
  plot.path(pairs(values, below), "curve");
  plot.path(pairs(values, above), "curve colour1 dash4");
  addLegend(plot.figure, [lineEntry("", "below it"), lineEntry("colour1 dash4", "above it")]);
}

const lineEntry = (style, words) => [(svg) => addSvg(svg, "path", { d: "M0 5H20", class: `curve ${style}` }), words];

function drawMember(parent, member, replay, isCheck) {
  const bands = data.bands[member.size];
  const plots = add(parent, "div", "plots");
  if (member.byData) drawByData(plots, member.byData);
  if (member.bins.length > 2) drawHistogram(plots, member, bands);
  drawEcdf(plots, member, bands);
  if (!isCheck && member.covered.length > 1) drawCoverage(plots, member, bands);
  if (member.points) drawEstimates(plots, member, replay);
  const p = member.p < 1e-9 ? "under 1e-9" : member.p;
  const omitted = !isCheck && member.points?.truth.length < bands.n ? ` The scatter plots show the first fits and the most extreme, ${formatted(member.points.truth.length)} in all.` : "";
  add(parent, "p", "quiet",
    `There are N = ${formatted(bands.n)} ranks, one for each data set that this test used, from 0 to L = ${formatted(bands.maxRank)}. The adjusted p-value is ${p}. ` +
    `That is the chance of ranks this uneven in any of the experiment's tests, if all is right.${omitted}`);
}
