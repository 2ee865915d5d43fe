// Building and changing elements. Strings only ever become text, never markup.

/** `element("p.note.wide", {title: "…"}, "text", child)`; the attributes are optional. */
export function element(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.classList.add(...classes);
  return fill(node, content);
}

export function svgElement(tag, ...content) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), content);
}

function fill(node, content) {
  for (const item of content.flat()) {
    if (item?.constructor === Object) {
      for (const [name, value] of Object.entries(item)) node.setAttribute(name, value);
    } else if (item) {
      node.append(item);
    }
  }
  return node;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const shownData = new WeakMap();

/** Rebuilds a node's children only when their data changes, so that selected text survives. */
export function render(node, data, build) {
  const signature = JSON.stringify(data);
  if (shownData.get(node) === signature) return;
  shownData.set(node, signature);
  node.replaceChildren(...[build(data)].flat().filter(Boolean));
}

export function card(title, ...content) {
  return element("section.card", title && element("h2", title), ...content);
}

export function button(label, onClick, attributes = {}) {
  const node = element("button", { type: "button", ...attributes }, label);
  node.addEventListener("click", onClick);
  return node;
}

const colours = new Map();

/** The value of one of the style sheet's colours, since a canvas cannot use CSS variables. */
export function colour(name) {
  if (!colours.has(name)) {
    colours.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`));
  }
  return colours.get(name);
}
