// Keeps the live parts of a page fresh, and says when it cannot. Pages and forms work without it.
"use strict";

const TIMEOUT_MS = 20000;
const all = (selector, within = document) => [...within.querySelectorAll(selector)];

async function fetchPage(address) {
  const reply = await fetch(address, {
    headers: { "X-Console-Refresh": "1" },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (reply.redirected) location.reload(); // the session has ended
  if (!reply.ok) throw new Error(`status ${reply.status}`);
  return new DOMParser().parseFromString(await reply.text(), "text/html");
}

// Changes only what differs, so that focus, selection and scrolling stay where they are.
function update(old, fresh) {
  if (old.isEqualNode(fresh) || old.matches?.("[data-load]")) return;
  const isFocusedElsewhere = old === document.activeElement && old.href !== fresh.href;
  if (old.nodeName !== fresh.nodeName || old.nodeType !== Node.ELEMENT_NODE || isFocusedElsewhere) {
    old.replaceWith(fresh);
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const [olds, freshes] = [[...old.childNodes], [...fresh.childNodes]];
  olds.forEach((child, index) => (freshes[index] ? update(child, freshes[index]) : child.remove()));
  old.append(...freshes.slice(olds.length));
}

function keepFresh(button) {
  const warning = document.getElementById("stale");
  const isPaused = () => button.getAttribute("aria-pressed") === "true";
  button.hidden = false;
  button.addEventListener("click", () => {
    button.setAttribute("aria-pressed", String(!isPaused()));
    button.textContent = isPaused() ? "Paused" : "Live";
  });
  const later = () => setTimeout(refresh, 1000 * button.dataset.refreshS);
  async function refresh() {
    if (document.hidden || isPaused()) return later();
    try {
      const page = await fetchPage(location.href);
      for (const part of all("[data-live], #database")) update(part, page.getElementById(part.id) ?? part);
      warning.hidden = true;
    } catch {
      warning.hidden = false;
    }
    button.classList.toggle("lost", !warning.hidden);
    later();
  }
  later();
}

async function load(part) {
  try {
    part.replaceChildren(...(await fetchPage(part.dataset.load)).getElementById("part").childNodes);
  } catch {
    part.querySelector("span").textContent = "This could not be loaded.";
  }
  part.removeAttribute("aria-busy");
}

function signInByLink() {
  const token = new URLSearchParams(location.hash.slice(1)).get("link");
  const form = document.getElementById("sign-in");
  if (!token || !form) return;
  history.replaceState(null, "", location.pathname);
  form.elements.link.value = token;
  form.querySelector("button").textContent = "Signing in…";
  form.submit();
}

document.addEventListener("submit", (event) => {
  if (event.target.method !== "post" || event.submitter?.name === "download") return;
  if (event.target.ariaBusy) event.preventDefault(); // a second click must not send it twice
  event.target.ariaBusy = "true";
});
document.addEventListener("change", ({ target }) => {
  const limit = Number(target.dataset.maxBytes);
  if (!limit) return;
  const advice = `The file is over the limit of ${limit.toLocaleString("en")} bytes. Send it in parts.`;
  target.setCustomValidity(target.files[0]?.size > limit ? advice : "");
});
addEventListener("pageshow", () => all("form").forEach((form) => (form.ariaBusy = null)));
addEventListener("hashchange", signInByLink);

if (document.querySelector("main [data-live]")) keepFresh(document.getElementById("live"));
all("[data-load]").forEach(load);
signInByLink();
