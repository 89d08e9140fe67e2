// Filling in the page. Names from senders only ever go into textContent.

export const element = (id) => document.getElementById(id);
export const count = (number) => number.toLocaleString("en");

export function show(node, text, state) {
  if (node.textContent !== text) node.textContent = text;
  for (const each of ["good", "marked", "lost"]) node.classList.toggle(each, each === state);
}

// Keeps one copy of a template for each item.
export function repeat(container, template, items, update) {
  while (container.children.length > items.length) container.lastElementChild.remove();
  while (container.children.length < items.length) {
    container.append(element(template).content.firstElementChild.cloneNode(true));
  }
  items.forEach((item, at) => update(container.children[at], item));
}

// An ISO 8601 time as its sender gave it: the browser's own zone must not be put on it.
export function readTime(iso) {
  const [wall, offset] = [iso.slice(0, 23), iso.slice(23)];
  const zone = offset && ` UTC${offset.replace("+00:00", "")}`;
  const [day, hour] = [wall.slice(0, 10), wall.slice(11, 19)];
  return { day, hour, zone, seconds: Date.parse(`${wall}Z`) / 1000 };
}
