import { visible } from "./wording.js";

/** A string only ever becomes a text node. Anything falsy is left out, so that a part can be conditional. */
export type Child = Node | string | false | undefined;
type Attributes = Record<string, string | number | undefined>;

function nodesOf(children: Child[]): (Node | string)[] {
  return children.flatMap((child) => (child ? [typeof child === "string" ? visible(child) : child] : []));
}

function filled<Made extends Element>(element: Made, attributes: Attributes, children: Child[]): Made {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(name, String(value));
  }
  element.append(...nodesOf(children));
  return element;
}

export function html<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return filled(document.createElement(tag), attributes, children);
}

export function svg<Tag extends keyof SVGElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): SVGElementTagNameMap[Tag] {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replaces the content. The keyboard's focus moves to the new element with the same `data-key`. */
export function show(parent: Element, ...children: Child[]): void {
  const focused = document.activeElement;
  const key = parent.contains(focused) ? focused?.getAttribute("data-key") : undefined;
  parent.replaceChildren(...nodesOf(children));
  if (key) parent.querySelector<HTMLElement>(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

/** A button that ignores further presses until its work is done. It is not disabled, which would drop the focus. */
export function button(attributes: Attributes, work: () => unknown, ...label: Child[]): HTMLButtonElement {
  const element = html("button", { type: "button", ...attributes }, ...label);
  element.addEventListener("click", () => {
    if (element.hasAttribute("aria-busy")) return;
    element.setAttribute("aria-busy", "true");
    void Promise.resolve(work()).finally(() => element.removeAttribute("aria-busy"));
  });
  return element;
}
