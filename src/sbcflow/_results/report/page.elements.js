// The page's data, and helpers that build elements. Text goes in through textContent only.
const data = JSON.parse(document.getElementById("data").textContent);
const experiments = new Map(data.experiments);

function add(parent, tag, className = "", text = "") {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.textContent = text;
  return parent.appendChild(node);
}

function addSvg(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

// What stands between backticks is set as code.
function addProse(parent, className, text) {
  const paragraph = add(parent, "p", className);
  text.split(/`([^`]+)`/).forEach((part, i) => (i % 2 ? add(paragraph, "code", "", part) : paragraph.append(part)));
  return paragraph;
}

function addButton(parent, className, text, onClick) {
  const button = add(parent, "button", className, text);
  button.type = "button";
  button.addEventListener("click", onClick);
  return button;
}

// Each entry is a function that draws a symbol around (10, 5), and the words beside it.
function addLegend(parent, entries) {
  const legend = add(parent, "p", "legend");
  for (const [draw, words] of entries) {
    const entry = add(legend, "span");
    draw(addSvg(entry, "svg", { viewBox: "0 0 20 10", "aria-hidden": "true" }));
    entry.append(words);
  }
}

// Shows some of the items, and more at a click. `draw` returns the element that takes the focus.
function addPaged(parent, list, items, atFirst, draw) {
  let shown = 0;
  const more = addButton(parent, "more", "", () => showUpTo(4 * shown)[0].focus());
  function showUpTo(count) {
    const added = items.slice(shown, count).map((item) => draw(list, item));
    shown += added.length;
    more.textContent = `Show more (${formatted(items.length - shown)} left)`;
    more.hidden = shown === items.length;
    return added;
  }
  showUpTo(atFirst);
}

function formatted(value) {
  const size = Math.abs(value);
  if (size === Infinity) return value > 0 ? "infinity" : "minus infinity";
  if (size >= 1e9 || (size > 0 && size < 1e-3)) return value.toExponential(1);
  return value.toLocaleString("en", size >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}
