// An experiment's list of variables and checks, with its filter.
const GROUPS_AT_FIRST = 25;
const THUMBNAILS_AT_FIRST = 24;
const collator = new Intl.Collator("en", { numeric: true });

function showList(section, experiment) {
  const form = section.querySelector("form");
  const container = section.querySelector(".groups");

  function refresh() {
    const groups = chosenGroups(experiment.groups, form.elements);
    form.querySelector("[role=status]").textContent =
      groups.length === experiment.groups.length ? "" : `${formatted(groups.length)} of ${formatted(experiment.groups.length)} match`;
    container.replaceChildren();
    const draw = (list, group) => drawGroup(list, group, experiment.replay, group === groups[0]);
    addPaged(container, add(container, "div"), groups, GROUPS_AT_FIRST, draw);
  }
  form.addEventListener("input", refresh);
  form.addEventListener("submit", (event) => event.preventDefault());
  refresh();
}

// Each with only those of its members that match.
function chosenGroups(groups, { words, failing, order }) {
  const wanted = words.value.toLowerCase().split(/\s+/);
  const matches = (verdict, ...names) =>
    (!failing.checked || verdict === "fail") && wanted.every((word) => names.join(" ").toLowerCase().includes(word));
  const sorted = (items, key) => (order.value === "name" ? items.toSorted((a, b) => collator.compare(a[key], b[key])) : items);
  return sorted(groups, "title").flatMap((group) => {
    const members = group.members.filter((member) => matches(member.verdict, group.title, member.name, member.stored));
    const isKept = group.members.length ? members.length : matches(group.verdict, group.title);
    return isKept ? [{ ...group, members: sorted(members, "name") }] : [];
  });
}

// Only its button opens or closes it, so that its text can be selected.
function drawGroup(list, group, replay, isOpen) {
  const row = add(list, "div", "group");
  const head = add(row, "div", "head");
  add(add(head, "div"), "span", `badge ${group.verdict}`, group.verdict);
  const button = addButton(add(head, "div"), "name", group.title, () => setOpen(panel.hidden));
  addProse(head, "finding", group.finding);
  const panel = add(row, "div", "panel");
  function setOpen(open) {
    panel.hidden = !open;
    button.setAttribute("aria-expanded", open);
    if (open && !panel.firstChild) drawPanel(panel, group, replay);
  }
  setOpen(isOpen);
  return button;
}

function drawPanel(panel, group, replay) {
  if (group.purpose) add(panel, "p", "quiet", group.purpose);
  if (!group.members.length) return;
  const buttons = new Map();
  if (group.members.length > 1) {
    add(panel, "p", "quiet", "In each small plot the line should stay in the band. Choose one to see more of it.");
    addPaged(panel, add(panel, "div", "thumbnails"), group.members, THUMBNAILS_AT_FIRST, addThumbnail);
  }
  const detail = add(panel, "div", "detail");

  function addThumbnail(grid, member) {
    const button = addButton(grid, `thumbnail ${member.verdict}`, "", () => {
      choose(member);
      detail.firstChild.scrollIntoView({ block: "nearest" });
    });
    add(button, "span", "", member.verdict === "pass" ? member.name : `${member.name}: ${member.verdict}`);
    if (member.size) drawThumbnail(button, member);
    buttons.set(member, button);
    return button;
  }
  function choose(member) {
    for (const [each, button] of buttons) button.setAttribute("aria-pressed", each === member);
    detail.replaceChildren();
    const text = data.texts[member.text];
    const paragraph = addProse(detail, "", group.finding.includes(text) ? "" : text);
    const stored = member.stored ? ` (${member.stored} in the tables)` : "";
    if (member.name !== group.title) paragraph.prepend(add(paragraph, "span", "name", `${member.name}${stored} `));
    if (member.size) drawMember(detail, member, replay, Boolean(group.purpose));
  }
  choose(group.members[0]);
}
