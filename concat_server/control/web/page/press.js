// Taps. Browsers give no click while another finger is down, or just after a swipe. Both are usual here.

const CLICK_FOLLOWS_MS = 700;
const TRAVEL_PX = 10;
const BOUNCE_MS = 450; // The second half of a double tap comes sooner than this.
const SECOND_THOUGHTS_MS = 3000;
let pointedAt = -Infinity; // For all buttons, as a tap may put another in its button's place.

/**
 * Acts on a tap that did not travel, or `atOnce` as a finger lands.
 * A click that no pointer made is from the keyboard or a screen reader.
 */
export function onPress(button, act, { atOnce = false } = {}) {
  let hand = null;
  const travel = ({ pointerId, clientX, clientY }) => {
    if (hand?.pointerId === pointerId && Math.hypot(clientX - hand.clientX, clientY - hand.clientY) > TRAVEL_PX) hand = null;
  };
  button.onpointerdown = ({ button: key, pointerId, clientX, clientY, timeStamp }) => {
    if (key || button.disabled) return;
    pointedAt = timeStamp;
    if (atOnce) act();
    else hand = { pointerId, clientX, clientY };
  };
  button.onpointermove = travel;
  button.onpointercancel = button.onpointerleave = ({ pointerId }) => hand?.pointerId === pointerId && (hand = null);
  button.onpointerup = (event) => {
    pointedAt = event.timeStamp;
    travel(event);
    if (hand?.pointerId !== event.pointerId) return;
    hand = null;
    act();
  };
  button.onclick = ({ timeStamp, detail }) => (!detail || timeStamp - pointedAt > CLICK_FOLLOWS_MS) && act();
  return button;
}

/** Gives a test that passes only if it was not also made a moment ago. */
export function unhurried() {
  let lastAt = -Infinity;
  return () => {
    const before = lastAt;
    lastAt = performance.now();
    return lastAt - before > BOUNCE_MS;
  };
}

/** It asks first, and a double tap is no answer. Gives what takes the question back. */
export function onSurePress(button, question, act) {
  const [label, isUnhurried] = [button.firstChild.textContent, unhurried()];
  let timer;
  function arm(isArmed) {
    button.classList.toggle("armed", isArmed);
    button.firstChild.textContent = isArmed ? question : label;
    clearTimeout(timer);
    if (isArmed) timer = setTimeout(arm, SECOND_THOUGHTS_MS, false);
  }
  onPress(button, () => {
    const isSure = isUnhurried() && button.classList.contains("armed");
    arm(!isSure);
    if (isSure) act();
  });
  return () => arm(false);
}
