// Plots in which each point is a fit, and those of a single fit's draws.
const MOST_LABELLED = 3;
const STRIP = { width: 340, left: 8, right: 332, lane: 46, words: 15, axis: 36 };

function symbolsOf(mark) {
  const kinds = [[UNHEALTHY, "unhealthy"], [FAILED, "failed"], [MISSED, "missed"]].filter(([bit]) => mark & bit);
  return kinds.length ? kinds.map(([, kind]) => kind) : ["dot"];
}

// Each fit has its `place` in the picture, and `words` to show when the pointer is near it.
function addFitSymbols(svg, fits, replay) {
  for (const fit of fits.toSorted((a, b) => a.mark - b.mark)) {
    for (const kind of symbolsOf(fit.mark)) addSymbol(svg, fit.place, kind).dataset.fit = fit.number;
  }
  const named = fits.filter((fit) => fit.number !== undefined);
  if (!named.length) return;
  const readout = add(svg.parentNode, "p", "readout quiet", "Point at a fit to see its number.");
  svg.after(readout);
  let ring;
  // After a click, the command must stay until it has been copied.
  let isPinned = false;
  function show(event) {
    if (isPinned && event.type !== "click") return;
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const distance = (fit) => Math.hypot(fit.place[0] - x, fit.place[1] - y);
    const fit = named.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    isPinned = event.type === "click" && distance(fit) <= 10;
    if (distance(fit) > 10) return;
    ring?.remove();
    ring = addSymbol(svg, fit.place, "chosen");
    readout.textContent = `Fit ${fit.number}: ${fit.words}. `;
    if (replay && event.type === "click") add(readout, "code", "command", `${replay} ${fit.number}`);
  }
  for (const type of ["pointermove", "click"]) svg.addEventListener(type, show);
}

function drawFits(plot, all, replay) {
  const fits = all.filter(({ at }) => at.every((v) => v !== null && !Number.isNaN(v)));
  for (const fit of fits) fit.place = plot.place(fit.at);
  addFitSymbols(plot.svg, fits, replay);
  const outside = fits.filter((fit) => !plot.holds(fit.at)).sort((a, b) => b.extremity - a.extremity || 0);
  for (const fit of outside) addSymbol(plot.svg, fit.place, "outside");
  const entries = [[MISSED, "missed", "true value beyond all draws"], [UNHEALTHY, "unhealthy", "unhealthy fit"]]
    .filter(([bit]) => fits.some((fit) => fit.mark & bit))
    .map(([, kind, words]) => legendEntry(kind, words));
  if (outside.length) entries.push(legendEntry("outside", `${formatted(outside.length)} off the scale, drawn on the edge`));
  if (entries.length) addLegend(plot.figure, entries);
  const labelled = outside.filter((fit) => fit.number !== undefined).slice(0, MOST_LABELLED);
  const list = labelled.map((fit) => `fit ${fit.number} (${fit.words})`).join(", ");
  if (list) add(plot.figure, "p", "note", `Off the scale: ${list}.`);
}

// Fits are spaced evenly in the order of their values, so that a narrow region still shows.
function drawStrip(parent, strip, replay) {
  const { width, left, right, lane, words, axis } = STRIP;
  const lanes = [
    [MISSED, `The true ${strip.missed} lay beyond all draws`],
    [FAILED, "The fit failed"],
    [UNHEALTHY, `The fit ${strip.symptom}`],
    [0, "Other fits"],
  ].filter(([bit]) => strip.mark.some((mark) => (bit ? mark & bit : !mark)));
  const bottom = lanes.length * lane;
  const caption = `Each point is a fit, and they are evenly spaced in the order of ${strip.axis}. The dashed line is at ${strip.cut}. A fit can be in more than one row.`;
  const { svg } = addFigure(parent, { caption }, width, bottom + axis);
  const order = strip.value.map((_, i) => i).sort((a, b) => strip.value[a] - strip.value[b]);
  const x = (position) => left + ((right - left) * (position + 0.5)) / order.length;

  const fits = lanes.flatMap(([bit, title], row) => {
    const isInLane = (i) => (bit ? strip.mark[i] & bit : !strip.mark[i]);
    const own = order.flatMap((i, position) => (isInLane(i) ? [[i, position]] : []));
    addSvg(svg, "rect", { x: 0, y: row * lane + words, width, height: lane - words - 2, class: "lane" });
    addSvg(svg, "text", { x: 0, y: row * lane + 11 }, `${title} (${formatted(own.length)})`);
    // The golden ratio spreads neighbours evenly over the lane's height.
    const y = (position) => row * lane + words + 4 + ((position * 0.618) % 1) * (lane - words - 10);
    return own.map(([i, position]) => ({
      place: [x(position), y(position)],
      number: strip.replication[i],
      mark: bit,
      words: `${strip.axis} is ${formatted(strip.value[i])}`,
    }));
  });
  const cut = x(strip.value.filter((value) => value < strip.cut).length - 0.5);
  addSvg(svg, "path", { d: lanes.map((_, row) => `M${cut} ${row * lane + words}v${lane - words}`).join(""), class: "cut" });
  for (const share of [0.1, 0.3, 0.5, 0.7, 0.9]) {
    const position = Math.floor(share * order.length);
    addSvg(svg, "path", { d: `M${x(position)} ${bottom - 2}v4`, class: "guide" });
    addCentred(svg, { x: x(position), y: bottom + 13 }, formatted(strip.value[order[position]]), 60);
  }
  addCentred(svg, { x: width / 2, y: bottom + 30 }, strip.axis, width);
  addFitSymbols(svg, fits, replay);
}

// Two quantities against each other, or a single one against the number of the draw.
function drawOneFit(parent, { replication, drawn }) {
  const [first, second] = drawn;
  const count = first.draws.length;
  const numbered = (values) => values.map((_, i) => ((i + 0.5) * count) / values.length);
  const other = second ?? { quantity: "Draw", truth: count / 2, draws: numbered(first.draws), divergent: numbered(first.divergent) };
  const range = ({ truth, draws, divergent }) => extent([truth, ...draws, ...divergent].filter(Number.isFinite));
  const [across, up] = [range(first), range(other)];
  const plot = chart(parent, { across: first.quantity, up: other.quantity }, across, up);
  plot.svg.setAttribute("aria-label", `The draws of fit ${replication}`);
  const addAll = (xs, ys, kind) => {
    for (const point of pairs(xs, ys).filter((point) => point.every(Number.isFinite))) addSymbol(plot.svg, plot.place(point), kind);
  };
  if (Number.isFinite(first.truth)) plot.path(pairs([first.truth, first.truth], up), "cut");
  addAll(first.draws, other.draws, "dot");
  addAll(first.divergent, other.divergent, "unhealthy");
  addAll([first.truth], [other.truth], "truth");
  const divergent = first.divergent.length ? [legendEntry("unhealthy", "divergent transition")] : [];
  addLegend(plot.figure, [legendEntry("truth", "true value"), legendEntry("dot", "draw"), ...divergent]);
}
