// A line over the page that says what was done, or what went wrong.

import { byId, write } from "./dom.js";

const notice = byId("notice");
let timer;

export function say(text, isError = false) {
  write(notice, text);
  notice.hidden = !text;
  notice.classList.toggle("error", isError);
  clearTimeout(timer);
  timer = setTimeout(() => (notice.hidden = true), isError ? 10000 : 3000);
}

notice.onclick = () => (notice.hidden = true);
