// Overlays the ECDFs of experiments that fit the same data sets.
const OVERLAYS_AT_FIRST = 3;

function showComparison(section, comparison) {
  const form = section.querySelector("form");
  const plots = section.querySelector(".plots");
  const membersByStoredName = comparison.experiments.map((name) => {
    const members = experiments.get(name).groups.flatMap((group) => (group.purpose ? [] : group.members));
    return new Map(members.map((member) => [member.stored ?? member.name, member]));
  });
  // By the name that is shown, what each experiment has of that quantity.
  const choices = new Map(comparison.quantities.map((stored) => {
    const members = membersByStoredName.map((own) => own.get(stored));
    return [members.find(Boolean).name, members];
  }));
  const shown = new Set();

  function show(name) {
    shown.add(name);
    const figure = drawOverlay(plots, name, choices.get(name), comparison.experiments);
    addButton(figure, "remove", "Remove", () => {
      shown.delete(name);
      figure.remove();
      form.elements.quantity.focus();
    }).setAttribute("aria-label", `Remove the plot of ${name}`);
  }
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const name = form.elements.quantity.value.trim();
    let problem = "";
    if (!choices.has(name)) problem = "Choose a quantity from the list.";
    else if (shown.has(name)) problem = `${name} is shown already.`;
    form.querySelector("[role=status]").textContent = problem;
    if (problem) return;
    show(name);
    form.reset();
  });
  for (const name of choices.keys()) form.querySelector("datalist").append(new Option(name));
  [...choices.keys()].slice(0, OVERLAYS_AT_FIRST).forEach(show);
}

function drawOverlay(parent, title, members, names) {
  const scaled = (bands, counts) => ecdfDifference(bands, counts, bands.maxRank + 1);
  const curves = members.flatMap((member, i) => {
    const bands = member && data.bands[member.size];
    return bands ? { bands, name: names[i], points: scaled(bands, member.cumulative), style: `colour${i % 6} dash${i % 5}` } : [];
  });
  const fewest = curves.map((curve) => curve.bands).reduce((a, b) => (b.n < a.n ? b : a));
  const texts = { title, across: "Rank, as a fraction", up: "ECDF minus uniform" };
  const { figure } = drawDifferences(parent, texts, fewest.stepBand.map((side) => scaled(fewest, side)), curves);
  addLegend(figure, curves.map(({ style, name }) => lineEntry(style, name)));
  return figure;
}
