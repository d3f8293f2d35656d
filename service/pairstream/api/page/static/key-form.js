// Asks for the API key when the sidecar wants one.

import { hasKey, setKey } from "./api.js";
import { find, setText } from "./dom.js";

const [form, box, forget] = ["#key-form", "#key", "#forget-key"].map((id) => find(id));

export function askForKey() {
  showError(hasKey() ? "That key was refused. Check it and try again." : "");
  setKey(null);
  form.hidden = false;
  forget.hidden = true;
  box.focus();
  box.select();
}

export function closeKeyForm() {
  forget.hidden = !hasKey();
  if (form.hidden) return;
  form.hidden = true;
  box.value = "";
  find("#explore-title").focus({ preventScroll: true });
}

export function onKey(listener) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const key = box.value.trim();
    // Anything else can't travel in a header, and the sidecar allows no such key.
    if (!/^[ -~]+$/.test(key)) return showError(key ? "A key has only printable ASCII characters." : "Enter the key.");
    showError("");
    setKey(key);
    listener();
  });
}

function showError(message) {
  box.ariaInvalid = message ? "true" : null;
  setText(find("#key-error"), message);
}

forget.addEventListener("click", () => {
  setKey(null);
  location.reload(); // Drops everything that the key has shown.
});
